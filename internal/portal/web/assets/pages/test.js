// Sends an endpoint a test, and shows the answer.

import { ApiError, getDelivery, listEventTypes, sendTest } from "../api.js";
import { fill, h } from "../dom.js";
import { deliveryLink, testType } from "../format.js";
import { dialog, field, select } from "../forms.js";
import { live } from "../live.js";
import { callout, loading } from "../widgets.js";
import { attemptResult } from "./delivery.js";

/** @param {Endpoint} endpoint @param {() => void} changed */
export async function openTest(endpoint, changed) {
  const examples = (await listEventTypes()).filter((type) => type.hasExample);
  const choice = select("eventType", [[testType, "A plain test message"], ...examples.map(option)]);
  const result = h("div", { "aria-live": "polite" });
  let latest = new AbortController();

  /** @param {AbortSignal} open */
  async function save(open) {
    latest.abort();
    latest = new AbortController();
    fill(result);
    const { id } = await sendTest(endpoint.id, choice.value);
    const load = () => getDelivery(endpoint.id, id, false).catch((error) => {
      // It has been queued, and may not show yet.
      if (error instanceof ApiError && error.status === 404) return null;
      throw error;
    });
    /** @param {DeliveryDetails | null} delivery */
    const draw = (delivery) => {
      const attempt = answerOf(delivery);
      const delay = endpoint.state === "held" ? endpoint.problem : delivery?.problem;
      if (!attempt) return delay ? callout("plain", delay) : loading();
      changed();
      return [attemptResult(attempt), h("a", { href: deliveryLink(endpoint.id, id) }, "See what was sent")];
    };
    fill(result, live(AbortSignal.any([open, latest.signal]), load, draw, { longestPause: 2000, while: (delivery) => !answerOf(delivery) }).element);
  }

  dialog({ title: "Send a test", submit: "Send", stay: true, save },
    field("Message", choice, "It is signed like any other. An example has made-up data, and is retried if it fails."), result);
}

/**
 * @param {EventType} type
 * @returns {[string, string]}
 */
const option = ({ name }) => [name, `An example of ${name}`];

/** @param {DeliveryDetails | null} delivery */
const answerOf = (delivery) => delivery?.attempts.find((attempt) => attempt.outcome !== "waiting");
