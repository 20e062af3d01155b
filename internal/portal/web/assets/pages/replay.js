// Sends an endpoint the messages that it has missed, and shows how far that has got.

import { getTask, newRequestKey, now, replayMissing, stopTask } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, localTime, number } from "../format.js";
import { dialog, field } from "../forms.js";
import { live } from "../live.js";
import { button, card } from "../widgets.js";
import { segment } from "./chart.js";

/**
 * Each endpoint's latest task, so that it is still there after a look at another page.
 * @type {Map<string, Task>}
 */
const tasks = new Map();

/** @param {AbortSignal} signal @param {string} id @param {() => void} changed */
export function replay(signal, id, changed) {
  const element = h("div", { class: "optional" });
  let watching = new AbortController();

  function show() {
    const started = tasks.get(id);
    watching.abort();
    watching = new AbortController();
    if (!started) return fill(element);
    const stop = async () => {
      await stopTask(started.id);
      show();
    };
    /** @param {Task} task */
    const draw = ({ status, data: { messagesSent, messagesChecked = 0, messagesToCheck = 0 } }) => {
      changed();
      if (status === "finished") return h("p", { role: "status" }, messagesSent ? `${count(messagesSent, "missed message")} queued. The deliveries below show how they do.` : "It has missed none.");
      if (status === "failed") return h("p", { role: "status" }, "This has been stopped. What was queued by then is still sent.");
      return [
        h("div", { class: "progress", role: "progressbar", "aria-label": "Looked at", "aria-valuemax": messagesToCheck, "aria-valuenow": messagesChecked },
          messagesChecked > 0 && segment("waiting", messagesChecked / messagesToCheck)),
        h("p", { role: "status" }, `${number(messagesChecked)} of ${count(messagesToCheck, "message")} looked at, and ${number(messagesSent)} queued. `, button("stop-replay", "Stop", stop, "small")),
      ];
    };
    const region = live(AbortSignal.any([signal, watching.signal]), () => getTask(started.id), draw, { longestPause: 2000, while: ({ status }) => status === "running" });
    fill(element, card("Sending missed messages", button("dismiss-replay", "Dismiss", dismiss, "small"), region.element));
  }

  function dismiss() {
    tasks.delete(id);
    show();
    document.getElementById("replay")?.focus();
  }

  function open() {
    const since = h("input", { type: "datetime-local", name: "since", required: true, max: "9999-01-01T00:00", value: localTime(now() - 7 * day) });
    const key = newRequestKey();
    const save = async () => {
      tasks.set(id, await replayMissing(id, new Date(since.value).toISOString(), `${key}-${since.value}`));
      show();
    };
    dialog({ title: "Send missed messages", submit: "Send", save },
      field("Send what was created since", since, "These are the messages that the endpoint asks for now, and has never been sent. None that it has had is sent again."));
  }

  show();
  return { element, open };
}
