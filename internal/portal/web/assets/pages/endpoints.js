// The first page: all endpoints, and how they are doing.

import { can, listEndpoints, session } from "../api.js";
import { h } from "../dom.js";
import { count, endpointLink, nameOf, number, relativeTime } from "../format.js";
import { live } from "../live.js";
import { badge, chips, emptyState, pageHead, table } from "../widgets.js";

/** @param {Visit} visit */
export async function endpointsPage({ signal }) {
  return live(signal, listEndpoints, draw, { initial: await listEndpoints() }).element;
}

/** @param {Endpoint[]} endpoints */
function draw(endpoints) {
  const hasRoom = endpoints.length < session.maxEndpoints;
  const add = can("ManageEndpoint") && hasRoom && h("a", { class: "button primary", href: "#/new" }, "Add endpoint");
  const head = { title: "Endpoints", below: "An endpoint is a URL of yours, to which we send events as they happen." };
  const full = can("ManageEndpoint") && !hasRoom &&
    h("p", { class: "muted" }, `Your account allows ${count(session.maxEndpoints, "endpoint")}. Contact support if you need more.`);
  if (endpoints.length === 0) {
    const next = add ? "Add one, and send it a test." : "They will be listed here once somebody adds one.";
    return [pageHead(head), h("div", { class: "card" }, emptyState("No endpoints yet", next, add)), full];
  }
  return [
    pageHead(head, add),
    h("div", { class: "card flush endpoints" }, table("Endpoints", ["Endpoint", "Status", "Events", "Backlog", "Last delivered"], endpoints.map(row))),
    full,
  ];
}

/** @param {Endpoint} endpoint */
function row(endpoint) {
  const { waiting, retrying, failed } = endpoint.outcomes;
  const types = endpoint.eventTypes ?? [];
  const undelivered = failed + endpoint.skipped;
  return [
    [h("a", { class: "name clip", href: endpointLink(endpoint.id) }, nameOf(endpoint)), h("span", { class: "muted clip" }, endpoint.url)],
    [badge(endpoint.state), endpoint.problem && endpoint.state !== "paused" && h("span", { class: "muted why" }, endpoint.problem.summary),
      undelivered > 0 && h("span", { class: "why error" }, `${count(undelivered, "message")} not delivered`)],
    types.length > 2 ? count(types.length, "type") : types.length > 0 ? chips(types) : "All",
    number(waiting + retrying),
    endpoint.lastSuccess ? relativeTime(endpoint.lastSuccess) : "Never",
  ];
}
