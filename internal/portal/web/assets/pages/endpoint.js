// One endpoint: how it is doing, and all that can be done to it.

import { can, changeEndpoint, deleteEndpoint, getEndpoint, getHeaders, listDeliveries } from "../api.js";
import { fill, h } from "../dom.js";
import { count, endpointLink, exactTime, nameOf, number, relativeTime } from "../format.js";
import { dialog } from "../forms.js";
import { live } from "../live.js";
import { badge, button, callout, card, chips, emptyState, facts, onceButton, pageHead, toast, toneOf } from "../widgets.js";
import { chart } from "./chart.js";
import { deliveryTable } from "./deliveries.js";
import { keyCard } from "./key.js";
import { recovery } from "./recover.js";
import { replay } from "./replay.js";
import { openTest } from "./test.js";

/** @param {Visit} visit */
export async function endpointPage({ signal, params: [id] }) {
  let endpoint = await getEndpoint(id);
  let headers = await getHeaders(id);
  const refresh = () => [head, activity, recent].forEach((region) => region.refresh());
  const [resending, replaying, key, activity] = [recovery(signal, id, refresh), replay(signal, id, refresh), keyCard(id, refresh), chart(signal, id)];
  const settings = h("div", { class: "stack" });

  async function load() {
    const latest = await getEndpoint(id);
    if (latest.revision !== endpoint.revision) headers = await getHeaders(id);
    endpoint = latest;
    return { endpoint, headers };
  }
  /** @type {Region} */
  const head = live(signal, load, (latest) => {
    fill(settings, drawSettings(latest.endpoint, latest.headers));
    key.update(latest.endpoint);
    activity.catchUp();
    return drawHead(latest.endpoint, refresh, resending.open, replaying.open);
  }, { initial: { endpoint, headers } });
  /** @type {Region} */
  const recent = live(signal, () => listDeliveries({ endpoint_id: id, limit: 8 }), ({ data }) => {
    activity.catchUp();
    return data.length ? deliveryTable(data) : emptyState("No deliveries yet", "Each message to this endpoint will be listed here.");
  });
  const all = h("a", { href: `#/deliveries?${new URLSearchParams({ endpoint: id })}` }, "See all");
  return [
    head.element, resending.element, replaying.element, activity.element,
    h("div", { class: "columns" }, card("Settings", null, settings), endpoint.editable && can("ViewEndpointSecret") && key.element),
    h("div", { class: "flush" }, card("Recent deliveries", all, recent.element)),
  ];
}

/** @param {Endpoint} endpoint @param {() => void} refresh @param {(endpoint: Endpoint) => void} openRecovery @param {() => void} openReplay */
function drawHead(endpoint, refresh, openRecovery, openReplay) {
  const { waiting, retrying, failed } = endpoint.outcomes;
  const mayChange = endpoint.editable && can("ManageEndpoint");
  const mayTest = endpoint.editable && can("CreateAttempts");
  const stopped = endpoint.state === "paused" || endpoint.state === "disabled";
  /** @param {boolean} disabled */
  const setDisabled = async (disabled) => {
    await changeEndpoint(endpoint.id, { disabled });
    toast(disabled ? "The endpoint is paused." : "The endpoint is resumed.");
    refresh();
  };
  return [
    pageHead({ title: nameOf(endpoint), badge: badge(endpoint.state), below: h("span", { class: "clip" }, endpoint.url), back: ["Endpoints", "#/"] },
      mayTest && button("test", "Send a test", () => openTest(endpoint, refresh), "primary"),
      endpoint.resendable && can("CreateAttempts") && button("recover", "Resend failed…", () => openRecovery(endpoint)),
      mayTest && button("replay", "Send missed…", openReplay),
      mayChange && [
        h("a", { class: "button", href: `${endpointLink(endpoint.id)}/edit` }, "Edit"),
        onceButton("pause", stopped ? "Resume" : "Pause", () => setDisabled(!stopped)),
        button("delete", "Delete", () => confirmDelete(endpoint)),
      ]),
    endpoint.problem && callout(toneOf(endpoint.state), endpoint.problem,
      endpoint.state === "failing" && mayTest && h("p", {}, "Once it is fixed, send a plain test message. If that arrives, the messages that wait for a retry follow."),
      endpoint.state === "held" && endpoint.heldUntil && h("p", {}, `Sending goes on at ${exactTime(endpoint.heldUntil)}.`),
      endpoint.state === "held" && mayChange && h("p", {}, button("release", "Go on now", () => setDisabled(false), "small")),
      !endpoint.editable && ["failing", "paused", "disabled"].includes(endpoint.state) && h("p", {}, "To change or resume this endpoint, contact support.")),
    endpoint.full && callout("bad", {
      summary: "There is no room for more messages to this endpoint, so it may miss new ones.",
      advice: "Get it working, so that those that wait can be sent. If it works already, contact support.",
    }),
    h("div", { class: "tiles" }, facts({
      Backlog: number(waiting + retrying),
      Failed: number(failed),
      "Missed for lack of room": endpoint.skipped > 0 && number(endpoint.skipped),
      "Last delivered": endpoint.lastSuccess ? relativeTime(endpoint.lastSuccess) : "Never",
      "Began to fail": endpoint.failingSince && relativeTime(endpoint.failingSince),
    })),
  ];
}

/** @param {Endpoint} endpoint @param {EndpointHeaders} headers */
function drawSettings(endpoint, { headers, sensitive }) {
  const names = [...Object.keys(headers), ...sensitive].sort();
  return [
    facts({
      URL: endpoint.url && h("span", { class: "long", tabindex: endpoint.url.length > 200 && 0 }, endpoint.url),
      Events: endpoint.eventTypes ? chips(endpoint.eventTypes) : "All, also those that are added later",
      Channels: endpoint.channels && chips(endpoint.channels),
      Headers: names.length > 0 ? chips(names) : "None of your own",
      "Rate limit": endpoint.throttleRate !== null && `${count(endpoint.throttleRate, "message")} a second`,
      Added: exactTime(endpoint.createdAt),
    }),
    !endpoint.editable && h("p", { class: "muted" }, "We manage this endpoint for you. Contact support to change it, or to learn how it is signed."),
  ];
}

/** @param {Endpoint} endpoint */
function confirmDelete(endpoint) {
  const save = async () => {
    await deleteEndpoint(endpoint.id);
    toast("The endpoint is deleted.");
    location.replace("#/");
  };
  dialog({ title: "Delete this endpoint?", submit: "Delete endpoint", danger: true, save },
    h("p", {}, "Nothing more will be sent to ", h("strong", {}, nameOf(endpoint)), ", and you will no longer see its deliveries. To stop for a while, pause it instead."));
}
