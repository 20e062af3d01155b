// The list of deliveries. Its filter and its page are in the address, so that Back returns to them.

import { listDeliveries, listEndpoints, listEventTypes } from "../api.js";
import { fill, h } from "../dom.js";
import { deliveryLink, exactTime, nameOf, number, relativeTime, titleOf } from "../format.js";
import { field, select } from "../forms.js";
import { live } from "../live.js";
import { badge, button, emptyState, labelOf, outcomes, pageHead, table } from "../widgets.js";

const pageSize = 25;

/**
 * The page before each that has been seen. The API only goes forward.
 * @type {Map<string, string>}
 */
const newerThan = new Map();

/** @param {Visit} visit */
export async function deliveriesPage({ signal, query }) {
  const [endpoints, catalog] = await Promise.all([listEndpoints(), listEventTypes()]);
  /** @param {string} name */
  const given = (name) => query.get(name) ?? "";
  /** @param {string} name @param {Attributes} attributes */
  const input = (name, attributes) => h("input", { name, value: given(name), autocomplete: "off", ...attributes });
  const controls = {
    Endpoint: select("endpoint", [["", "All"], ...endpoints.map((e) => option(e.id, nameOf(e)))], given("endpoint")),
    Outcome: select("outcome", [["", "All"], ...outcomes.map((outcome) => option(outcome, labelOf(outcome)))], given("outcome")),
    "Event type": input("type", { list: "types", placeholder: "All", maxlength: 253 }),
    "Message or event ID": input("id", { maxlength: 256 }),
    From: input("from", { type: "datetime-local", max: "9999-01-01T00:00" }),
    Until: input("until", { type: "datetime-local", max: "9999-01-01T00:00" }),
  };
  const follow = h("input", { type: "checkbox", checked: true });
  const results = h("div", { class: "card flush", id: "results", tabindex: -1 });
  let showing = new AbortController();

  /** @param {string} page */
  function show(page) {
    const filter = Object.fromEntries(Object.values(controls).map(({ name, value }) => [name, value.trim()]));
    const address = new URLSearchParams(Object.entries({ ...filter, page }).filter(([, value]) => value));
    history.replaceState(null, "", address.size ? `#/deliveries?${address}` : "#/deliveries");
    const load = async () => {
      if (!/^[\w.:/-]*$/.test(filter.type)) return { data: [], iterator: null, done: true };
      return listDeliveries({
        endpoint_id: filter.endpoint, outcome: filter.outcome, event_type: filter.type, msg_id: filter.id,
        after: filter.from && new Date(filter.from).toISOString(), before: filter.until && new Date(filter.until).toISOString(),
        limit: pageSize, iterator: page,
      });
    };
    /** @param {Page<Delivery>} found */
    const draw = ({ data, iterator, done }) => {
      if (!done && iterator) newerThan.set(iterator, page);
      return [
        data.length > 0 ? deliveryTable(data, endpoints)
          : address.size ? emptyState("No deliveries match", "Widen the filter. Old deliveries are not kept for ever.", button("clear", "Clear the filter", clear))
            : emptyState("No deliveries yet", endpoints.length ? "Each message to your endpoints will be listed here." : "There will be some once you have an endpoint."),
        (page !== "" || !done) && h("div", { class: "actions pager" },
          page !== "" && button("newer", "Newer", () => turnTo(newerThan.get(page) ?? "")),
          !done && button("older", "Older", () => turnTo(iterator ?? ""))),
      ];
    };
    showing.abort();
    showing = new AbortController();
    const region = live(AbortSignal.any([signal, showing.signal]), load, draw, { while: () => follow.checked });
    follow.onchange = region.refresh;
    fill(results, region.element);
  }

  /** @param {string} page */
  function turnTo(page) {
    show(page);
    results.focus();
  }

  function clear() {
    for (const control of Object.values(controls)) control.value = "";
    turnTo("");
  }

  if (!signal.aborted) show(given("page"));
  return [
    pageHead({ title: "Deliveries", below: "Each message to each of your endpoints, newest first." },
      h("label", { class: "choice" }, follow, "Refresh by itself")),
    h("div", { class: "filters", role: "search", onchange: () => show("") },
      Object.entries(controls).map(([label, control]) => field(label, control)),
      h("datalist", { id: "types" }, catalog.map(({ name }) => h("option", { value: name })))),
    results,
  ];
}

/** @type {(value: string, label: string) => [string, string]} */
const option = (value, label) => [value, label];

/**
 * @param {Delivery[]} deliveries
 * @param {Endpoint[]} [endpoints] With these it has a column for the endpoint.
 */
export function deliveryTable(deliveries, endpoints) {
  const names = new Map(endpoints?.map((endpoint) => [endpoint.id, nameOf(endpoint)]));
  const columns = ["Event", "Outcome", ...(endpoints ? ["Endpoint"] : []), "Answer", "Attempts", "Time"];
  return h("div", { class: "deliveries" }, table("Deliveries", columns, deliveries.map((d) => [
    [h("a", { class: "name clip", href: deliveryLink(d.endpointId, d.msgId) }, titleOf(d)), h("code", { class: "muted clip" }, d.eventId ?? d.msgId)],
    [badge(d.outcome), (d.resending || d.nextAttempt) && h("span", { class: "muted why" }, d.nextAttempt ? ["Next try ", relativeTime(d.nextAttempt)] : "To be resent")],
    ...(endpoints ? [h("span", { class: "clip" }, names.get(d.endpointId) ?? "A new endpoint")] : []),
    d.statusCode ? String(d.statusCode) : "None",
    number(d.attemptCount),
    exactTime(d.timestamp),
  ])));
}
