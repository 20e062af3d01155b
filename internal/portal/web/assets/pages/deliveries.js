// The list of deliveries.

import { listDeliveries, listEndpoints, listEventTypes } from "../api.js";
import { h } from "../dom.js";
import { awaitedTime, deliveryLink, exactTime, nameOf, number, titleOf } from "../format.js";
import { select } from "../forms.js";
import { badge, labelOf, outcomes, table } from "../widgets.js";
import { commonControls, listPage } from "./list.js";

/** @param {Visit} visit */
export async function deliveriesPage(visit) {
  const [endpoints, catalog] = await Promise.all([listEndpoints(), listEventTypes()]);
  const { query } = visit;
  return listPage(visit, {
    path: "#/deliveries", title: "Deliveries", below: "Each message to each of your endpoints, newest first.", catalog,
    whenEmpty: endpoints.length ? "Each message to your endpoints will be listed here." : "There will be some once you have an endpoint.",
    controls: {
      Endpoint: select("endpoint", [["", "All"], ...endpoints.map((e) => option(e.id, nameOf(e)))], query.get("endpoint") ?? ""),
      Outcome: select("outcome", [["", "All"], ...outcomes.map((outcome) => option(outcome, labelOf(outcome)))], query.get("outcome") ?? ""),
      ...commonControls(query),
    },
    load: (common, { endpoint, outcome }) => listDeliveries({ ...common, endpoint_id: endpoint, outcome }),
    draw: (deliveries) => deliveryTable(deliveries, endpoints),
  });
}

/** @type {(value: string, label: string) => [string, string]} */
const option = (value, label) => [value, label];

/**
 * @param {Delivery[]} deliveries
 * @param {Endpoint[]} [endpoints] With these it has a column for the endpoint.
 */
export function deliveryTable(deliveries, endpoints) {
  const names = new Map(endpoints?.map((endpoint) => [endpoint.id, nameOf(endpoint)]));
  const columns = ["Event", "Outcome", ...(endpoints ? ["Endpoint"] : []), "Answer", "Attempts", "Created"];
  return h("div", { class: "deliveries" }, table("Deliveries", columns, deliveries.map((d) => [
    [h("a", { class: "name clip", href: deliveryLink(d.endpointId, d.msgId) }, titleOf(d)), h("code", { class: "muted clip" }, d.eventId ?? d.msgId)],
    [badge(d.outcome), (d.resending || d.nextAttempt) && h("span", { class: "muted why" }, d.nextAttempt ? ["Next try ", awaitedTime(d.nextAttempt)] : "To be resent")],
    ...(endpoints ? [h("span", { class: "clip" }, names.get(d.endpointId) ?? "A new endpoint")] : []),
    d.statusCode ? String(d.statusCode) : "None",
    number(d.attemptCount),
    exactTime(d.timestamp),
  ])));
}
