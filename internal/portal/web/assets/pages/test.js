// Sends an endpoint a test, and shows the answer.

import { getDelivery, getEndpoint, listEventTypes, sendTest } from "../api.js";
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
    const began = Date.now();
    const load = async () => {
      const delivery = await getDelivery(endpoint.id, id, false);
      return { attempt: answerOf(delivery), delay: await delayOf(endpoint.id, delivery, Date.now() - began) };
    };
    /** @param {Awaited<ReturnType<typeof load>>} state */
    const draw = ({ attempt, delay }) => {
      if (!attempt) return delay ? callout("plain", delay) : loading();
      changed();
      return [attemptResult(attempt), h("a", { href: deliveryLink(endpoint.id, id) }, "See what was sent")];
    };
    fill(result, live(AbortSignal.any([open, latest.signal]), load, draw, { longestPause: 2000, while: ({ attempt }) => !attempt }).element);
  }

  dialog({ title: "Send a test", submit: "Send", stay: true, save },
    field("Message", choice, "It is signed like any other. An example has made-up data, and is retried if it fails."), result);
}

/**
 * @param {EventType} type
 * @returns {[string, string]}
 */
const option = ({ name }) => [name, `An example of ${name}`];

/** @param {DeliveryDetails} delivery */
const answerOf = (delivery) => delivery.attempts.find((attempt) => attempt.outcome !== "waiting");

/**
 * Says why a test has had no answer, once there is something to say.
 * @param {string} id
 * @param {DeliveryDetails} delivery
 * @param {number} waited
 * @returns {Promise<Problem | undefined>}
 */
async function delayOf(id, delivery, waited) {
  if (answerOf(delivery)) return undefined;
  if (delivery.problem) return (await getEndpoint(id)).problem ?? delivery.problem;
  if (waited < 10_000) return undefined;
  return { summary: delivery.attemptCount ? "The endpoint has not answered yet." : "The test still waits for its turn.", advice: "You can close this. The deliveries will show how it went." };
}
