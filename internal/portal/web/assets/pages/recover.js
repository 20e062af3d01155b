// Sends everything that has failed since some time, and shows how far that has got.

import { ApiError, countOutcomes, newRequestKey, now, recover } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, exactTime, localTime, number } from "../format.js";
import { dialog, field } from "../forms.js";
import { live } from "../live.js";
import { button, callout, card, outcomes } from "../widgets.js";
import { segment } from "./chart.js";

/**
 * @typedef {object} Run
 * @property {{since: string, until: string}} time
 * @property {number} total The messages of that time that had not been delivered at the start.
 * @property {boolean} queued Whether the server has queued them all.
 */

/**
 * Each endpoint's latest run, so that it is still there after a look at another page.
 * @type {Map<string, Run>}
 */
const runs = new Map();

/** How many times a request goes on with what the one before has left. */
const maxRounds = 50;

/** @param {AbortSignal} signal @param {string} id @param {() => void} changed */
export function recovery(signal, id, changed) {
  const element = h("div", { class: "optional" });
  let watching = new AbortController();

  function showRun() {
    const run = runs.get(id);
    watching.abort();
    watching = new AbortController();
    if (!run) return fill(element);
    const load = async () => ({ queued: run.queued, left: (await countOutcomes(id, run.time)).data[0] });
    /** @param {{queued: boolean, left: Outcomes}} state */
    const draw = ({ queued, left }) => {
      if (queued && left.waiting === 0) changed();
      return progress(run.total, left, queued);
    };
    const region = live(AbortSignal.any([signal, watching.signal]), load, draw,
      { while: ({ queued, left }) => !queued || left.waiting + left.retrying > 0 });
    fill(element, card(`Resending since ${exactTime(run.time.since)}`, button("dismiss", "Dismiss", dismiss, "small"), region.element));
  }

  function dismiss() {
    runs.delete(id);
    showRun();
    document.getElementById("recover")?.focus();
  }

  /** @param {Run} run */
  async function queue(run) {
    const key = newRequestKey();
    for (let round = 1; !run.queued; round++) {
      try {
        await recover(id, run.time, key);
        run.queued = true;
      } catch (error) {
        if (!(error instanceof ApiError && error.message.includes("there are more")) || round === maxRounds) throw error;
      }
    }
  }

  /** @param {Endpoint} endpoint */
  function open(endpoint) {
    const start = Math.min(now() - day, Date.parse(endpoint.failingSince ?? "") || Infinity);
    const since = h("input", { type: "datetime-local", name: "since", required: true, value: localTime(start) });
    const status = h("div", { role: "status" });
    const save = async () => {
      // The messages that come later are no part of the progress.
      const time = { since: new Date(since.value).toISOString(), until: new Date(now() + 5000).toISOString() };
      const [before] = (await countOutcomes(id, time)).data;
      if (before.failed + before.retrying === 0) throw new ApiError(422, "nothing has failed since then", "since");
      const run = { time, total: undelivered(before), queued: false };
      fill(status, `Queueing ${count(before.failed + before.retrying, "message")}…`);
      runs.set(id, run);
      showRun();
      try {
        await queue(run);
      } catch (error) {
        runs.delete(id);
        throw error;
      } finally {
        fill(status);
        showRun();
      }
    };
    dialog({ title: "Resend failed messages", submit: "Resend", save },
      endpoint.problem && callout("warn", { summary: endpoint.problem.summary, advice: "Until that changes, what you resend will wait or fail again." }),
      field("Send everything that failed since", since, "This includes the messages that wait for a retry. They keep their ids."), status);
  }

  showRun();
  return { element, open };
}

/** @param {Outcomes} n */
const undelivered = (n) => n.waiting + n.retrying + n.failed;

/** @param {number} atStart @param {Outcomes} left @param {boolean} queued */
function progress(atStart, left, queued) {
  const total = Math.max(atStart, undelivered(left));
  const shares = { ...left, delivered: total - undelivered(left) };
  const text = [
    `${number(shares.delivered)} of ${number(total)} delivered.`,
    !queued && "Still queueing: keep this page open.",
    left.waiting > 0 && `${number(left.waiting)} on the way.`,
    left.retrying > 0 && `${number(left.retrying)} to be retried.`,
    queued && left.failed > 0 && `${number(left.failed)} failed.`,
  ].filter(Boolean).join(" ");
  return [
    h("div", { class: "progress", role: "progressbar", "aria-label": "Delivered", "aria-valuemax": total, "aria-valuenow": shares.delivered },
      outcomes.map((outcome) => shares[outcome] > 0 && segment(outcome, shares[outcome] / total))),
    h("p", { role: "status" }, text),
  ];
}
