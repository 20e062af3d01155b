// Sends everything that has failed since some time, and shows how far that has got.

import { ApiError, countUndelivered, getTask, newRequestKey, now, pause, recover, stopTask } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, exactTime, explain, localTime, number } from "../format.js";
import { dialog, field } from "../forms.js";
import { live } from "../live.js";
import { button, callout, card, outcomes } from "../widgets.js";
import { segment } from "./chart.js";

/**
 * @typedef {object} Run
 * @property {Span} time
 * @property {string} startedAt
 * @property {string} key With the same one, a request gets the task that the one before has made.
 * @property {Task} [task]
 * @property {number} total The most messages of that time that have been seen undelivered.
 * @property {"queueing" | "queued" | "stopped"} stage
 * @property {string} cause Why it has stopped.
 */

/**
 * Each endpoint's latest run, so that it is still there after a look at another page.
 * @type {Map<string, Run>}
 */
const runs = new Map();

/** How many requests in a row may fail before a run stops. */
const maxFailures = 4;

/** To go on after this starts a new task. */
const stoppedRun = () => ({ stage: "stopped", cause: "", task: undefined, key: newRequestKey() });

/** @param {string} id @param {Run} run */
async function queue(id, run) {
  run.stage = "queueing";
  run.cause = "";
  for (let failures = 0; run.stage === "queueing";) {
    try {
      const task = await (run.task ? getTask(run.task.id) : recover(id, run.time, run.key));
      if (run.stage !== "queueing") return;
      [run.task, failures] = [task, 0];
      if (task.status === "running") await pause();
      else if (task.status === "finished") run.stage = "queued";
      else Object.assign(run, stoppedRun());
    } catch (error) {
      if (error instanceof ApiError && error.passing && ++failures < maxFailures) await pause();
      else Object.assign(run, { stage: "stopped", cause: explain(error) });
    }
  }
}

/** @param {AbortSignal} signal @param {string} id @param {() => void} changed */
export function recovery(signal, id, changed) {
  const element = h("div", { class: "optional" });
  let watching = new AbortController();

  function showRun() {
    const run = runs.get(id);
    watching.abort();
    watching = new AbortController();
    if (!run) return fill(element);
    const load = async () => ({ stage: run.stage, left: await countUndelivered(id, { ...run.time, deliveredSince: run.startedAt }) });
    /** @param {{stage: Run["stage"], left: Undelivered}} state */
    const draw = ({ stage, left }) => {
      if (stage === "queued" && left.waiting === 0) changed();
      run.total = Math.max(run.total, sumOf(left));
      return [
        progress(run.total, left, stage !== "queueing"),
        stage !== "stopped" && (stage === "queueing" || left.tooMany || left.waiting + left.retrying > 0) &&
          h("p", {}, "This goes on if you leave the page. ", button("stop", "Stop", () => stop(run), "small")),
        stage === "stopped" && h("p", { role: "alert" },
          run.cause ? `Not all are queued. ${run.cause} ` : "This has been stopped. Messages that had retries left still get those. ", button("go-on", "Go on", () => start(run), "small")),
      ];
    };
    const region = live(AbortSignal.any([signal, watching.signal]), load, draw, {
      // To count many takes a while.
      longestPause: run.total > 0 && run.total < 50_000 ? 5000 : 30_000,
      while: ({ stage, left }) => stage === "queueing" || left.tooMany || left.waiting + left.retrying > 0,
    });
    fill(element, card(`Resending since ${exactTime(run.time.since)}`, button("dismiss", "Dismiss", dismiss, "small"), region.element));
  }

  /** @param {Run} run */
  function start(run) {
    runs.set(id, run);
    queue(id, run).then(showRun);
    showRun();
  }

  /** @param {Run} run */
  async function stop(run) {
    // If the first answer has not come yet, the same request finds the task.
    await stopTask((run.task ?? await recover(id, run.time, run.key)).id);
    Object.assign(run, stoppedRun());
    showRun();
    changed();
  }

  function dismiss() {
    runs.delete(id);
    showRun();
    document.getElementById("recover")?.focus();
  }

  /** @param {Endpoint} endpoint */
  async function open(endpoint) {
    const all = await countUndelivered(id);
    const first = localTime(all.oldest ? Date.parse(all.oldest) : now() - day);
    const since = h("input", { type: "datetime-local", name: "since", required: true, max: "9999-01-01T00:00", value: first });
    const found = h("p", { role: "status" }, describe(all));
    // The messages that come later are no part of the progress.
    const chosen = () => ({ since: new Date(since.value).toISOString(), until: new Date(now() + 5000).toISOString() });
    since.addEventListener("change", async () => {
      const { value } = since;
      fill(found);
      // If this fails, so does saving, which says why.
      const n = since.validity.valid && await countUndelivered(id, chosen()).catch(() => null);
      if (n && since.value === value) fill(found, describe(n));
    });
    /** @param {AbortSignal} stillOpen */
    const save = async (stillOpen) => {
      const time = chosen();
      const before = await countUndelivered(id, time);
      if (!before.tooMany && before.failed + before.retrying === 0) throw new ApiError(422, "there is nothing to resend from that time", "since");
      if (stillOpen.aborted) return;
      start({ time, startedAt: before.countedAt, key: newRequestKey(), total: sumOf(before), stage: "queueing", cause: "" });
    };
    dialog({ title: "Resend failed messages", submit: "Resend", save },
      endpoint.problem && callout("warn", { summary: endpoint.problem.summary, advice: "Until that changes, what you resend will wait or fail again." }),
      field("Send everything that failed since", since, "It goes by when a message was created, and includes those that wait for a retry. They keep their ids. Plain test messages are left out."), found);
  }

  showRun();
  return { element, open };
}

/** @param {Undelivered} n */
const sumOf = (n) => n.waiting + n.retrying + n.failed;

/** @param {Undelivered} n */
function describe(n) {
  if (n.tooMany) return "Over a million messages of that time are not delivered.";
  return `That is ${count(n.failed + n.retrying, "message")}${n.waiting > 0 ? `, besides ${number(n.waiting)} on the way already` : ""}.`;
}

/** @param {number} total @param {Undelivered} left @param {boolean} queued */
function progress(total, left, queued) {
  if (left.tooMany) return h("p", { role: "status" }, "Over a million messages are not delivered yet.");
  const ended = total - sumOf(left);
  const shares = { ...left, delivered: Math.min(left.delivered, ended) };
  const text = [
    `${number(shares.delivered)} of ${number(total)} delivered.`,
    left.waiting > 0 && `${number(left.waiting)} on the way.`,
    left.retrying > 0 && `${number(left.retrying)} to be retried.`,
    queued && left.failed > 0 && `${number(left.failed)} failed.`,
    shares.delivered < ended && `${number(ended - shares.delivered)} erased, or no longer on record.`,
  ].filter(Boolean).join(" ");
  return [
    h("div", { class: "progress", role: "progressbar", "aria-label": "Delivered", "aria-valuemax": total, "aria-valuenow": shares.delivered },
      outcomes.map((outcome) => shares[outcome] > 0 && segment(outcome, shares[outcome] / total))),
    h("p", { role: "status" }, text),
  ];
}
