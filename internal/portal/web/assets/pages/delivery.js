// One delivery: what was sent, and each attempt.

import { can, getDelivery, getEndpoint, resend } from "../api.js";
import { codeBox, payloadCard } from "../code.js";
import { fill, h } from "../dom.js";
import { awaitedTime, count, endpointLink, exactTime, nameOf, number, titleOf } from "../format.js";
import { live } from "../live.js";
import { badge, callout, card, facts, onceButton, pageHead, toast, toneOf } from "../widgets.js";
import { backTo } from "./list.js";

/** @param {Visit} visit */
export async function deliveryPage({ signal, params: [id, msgId] }) {
  const [endpoint, first] = await Promise.all([getEndpoint(id), getDelivery(id, msgId, true)]);

  /** @param {Delivery} shown */
  async function sendAgain(shown) {
    const { queued } = await resend(shown);
    toast(queued ? "The message is queued." : "The message has arrived meanwhile, so it is not sent again.");
    region.refresh();
  }

  const attempts = h("div", { class: "stack" });
  /** @param {DeliveryDetails} d */
  const draw = (d) => {
    fill(attempts, timeline(d));
    return [
      pageHead({ title: titleOf(d), badge: badge(d.outcome), back: ["Deliveries", backTo("#/deliveries")] },
        d.resendable && can("CreateAttempts") && onceButton("resend", "Resend", () => sendAgain(d), "primary")),
      d.problem && callout(d.resending ? "plain" : toneOf(d.outcome), d.problem),
    ];
  };
  /** @type {Region} */
  const region = live(signal, () => getDelivery(id, msgId, false), draw, { initial: { ...first, payload: "" } });
  const message = card("Message", null, facts({
    Endpoint: h("a", { href: endpointLink(id) }, nameOf(endpoint)),
    "Message ID": h("code", {}, first.msgId),
    "Event ID": first.eventId && h("code", {}, first.eventId),
    Created: exactTime(first.timestamp),
  }));
  return [region.element, h("div", { class: "columns uneven" }, card("Attempts", null, attempts), h("div", { class: "stack" }, message, payloadCard(first)))];
}

/** @param {DeliveryDetails} d */
function timeline({ attempts, attemptCount, nextAttempt }) {
  if (attempts.length === 0) return h("p", { class: "muted" }, "There has been none yet.");
  return [
    h("ol", { class: "timeline", "aria-label": "Attempts" },
      nextAttempt && h("li", { class: "plain" }, h("p", {}, h("strong", {}, "Next retry "), awaitedTime(nextAttempt))),
      attempts.map((attempt) => h("li", { class: toneOf(attempt.outcome) },
        attemptResult(attempt),
        h("p", { class: "hint" }, `Attempt ${attempt.number}${attempt.byHand ? ", resent by hand" : ""} · ${exactTime(attempt.timestamp)}`)))),
    attemptCount > attempts.length && h("p", { class: "hint" }, `${count(attemptCount - attempts.length, "earlier attempt")} no longer kept.`),
  ];
}

/** @param {Attempt} attempt */
export function attemptResult({ outcome, problem, statusCode, durationMs, response, number: n }) {
  if (outcome === "waiting") return h("strong", {}, "Waiting for the answer…");
  const took = h("span", { class: "muted" }, ` ${number(durationMs)}\u00a0ms`);
  return h("div", { class: `result ${toneOf(outcome)}` },
    h("p", {}, h("strong", {}, problem?.summary ?? (statusCode ? `Delivered. The endpoint answered ${statusCode}.` : "Delivered.")), took),
    problem && h("p", { class: "advice" }, problem.advice),
    response && codeBox(`Response to attempt ${n}`, response),
    response.includes("[redacted]") && h("p", { class: "hint" }, "[redacted] stands for text that is also in the endpoint's key or headers."));
}
