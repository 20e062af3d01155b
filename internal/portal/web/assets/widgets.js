// The small things of which the pages are made.

import { fill, h, part } from "./dom.js";
import { explain } from "./format.js";

/** @type {Record<State | Outcome, [label: string, tone: string]>} */
const looks = {
  ready: ["Ready", "plain"], healthy: ["Healthy", "good"], failing: ["Failing", "bad"], paused: ["Paused", "plain"],
  disabled: ["Stopped", "bad"], held: ["Slowed down", "warn"], suspended: ["On hold", "warn"], unavailable: ["Delayed", "warn"],
  delivered: ["Delivered", "good"], waiting: ["Waiting", "plain"], retrying: ["Retrying", "warn"], failed: ["Failed", "bad"],
};

/** @type {Outcome[]} */
export const outcomes = ["delivered", "waiting", "retrying", "failed"];

/** @param {State | Outcome} of */
export const labelOf = (of) => looks[of][0];

/** @param {State | Outcome} of */
export const toneOf = (of) => looks[of][1];

/** @param {State | Outcome} of */
export const badge = (of) => h("span", { class: `badge ${toneOf(of)}` }, labelOf(of));

/** @param {string[]} texts */
export const chips = (texts) => h("span", { class: "chips" }, texts.map((text) => h("code", {}, text)));

/**
 * @param {{title: string, badge?: Child, below?: Child, back?: [label: string, href: string]}} heading
 * @param {Child[]} actions
 */
export function pageHead({ title, badge, below, back }, ...actions) {
  return h("div", { class: "page-head" },
    h("div", {},
      back && h("a", { class: "back", href: back[1] }, back[0]),
      h("div", { class: "title" }, h("h1", { id: "title", tabindex: -1 }, title), badge),
      below && h("p", { class: "muted" }, below)),
    h("div", { class: "actions" }, actions));
}

/** @param {string} title @param {Child} actions @param {Child[]} content */
export const card = (title, actions, ...content) =>
  h("section", { class: "card" }, h("div", { class: "card-head" }, h("h2", {}, title), h("div", { class: "actions" }, actions)), content);

/** @param {string} tone @param {Problem} problem @param {Child[]} more */
export const callout = (tone, problem, ...more) =>
  h("div", { class: `callout ${tone}` }, h("strong", {}, problem.summary), h("p", {}, problem.advice), more);

/**
 * Lists names and values, without the names that have none.
 * @param {Record<string, Child>} values
 */
export const facts = (values) =>
  h("dl", { class: "facts" }, Object.entries(values).map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value))));

/** @param {string} label @param {string[]} columns @param {Child[][]} rows */
export function table(label, columns, rows) {
  return h("table", { "aria-label": label },
    h("thead", {}, h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell, i) => h("td", { "data-label": columns[i] }, cell))))));
}

export const loading = () => h("div", { class: "state loading", role: "status" }, "Loading…");

/** @param {string} title @param {string} next @param {Child} [action] */
export const emptyState = (title, next, action) => h("div", { class: "state" }, h("strong", {}, title), h("p", {}, next), action);

/** @param {string} text @param {() => void} retry */
export const errorState = (text, retry) =>
  h("div", { class: "state", role: "alert" }, h("p", {}, text), h("button", { type: "button", onclick: retry }, "Try again"));

let toastTimer = 0;

/** @param {string} text */
export function toast(text) {
  clearTimeout(toastTimer);
  fill(part("#toast"), h("p", {}, text));
  toastTimer = setTimeout(() => fill(part("#toast")), 6000);
}

/**
 * Makes a control do one thing at a time. It is not disabled meanwhile, since that would take the keyboard away.
 * @param {HTMLElement} control
 * @param {() => unknown} work
 * @param {(error: unknown) => void} failed
 */
export async function whileBusy(control, work, failed) {
  if (control.ariaBusy || control.ariaDisabled) return;
  control.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    failed(error);
  } finally {
    control.ariaBusy = null;
  }
}

/**
 * @param {string} id By this the keyboard finds it again after a refresh.
 * @param {string} label
 * @param {() => unknown} act
 * @param {"primary" | "danger" | "small"} [kind]
 */
export function button(id, label, act, kind) {
  const element = h("button", { type: "button", id, class: kind }, label);
  element.addEventListener("click", () => whileBusy(element, act, (error) => toast(explain(error))));
  return element;
}

/**
 * The ids of the buttons that have just acted.
 * @type {Set<string>}
 */
const resting = new Set();

/**
 * Is button for an action that a second click would repeat or undo. It takes none for a second, even if it is drawn again meanwhile.
 * @type {typeof button}
 */
export function onceButton(id, label, act, kind) {
  /** @param {boolean} rests */
  function rest(rests) {
    resting[rests ? "add" : "delete"](id);
    const current = document.getElementById(id);
    if (current) current.ariaDisabled = rests ? "true" : null;
  }
  const element = button(id, label, async () => {
    rest(true);
    try {
      await act();
    } finally {
      setTimeout(rest, 1000, false);
    }
  }, kind);
  element.ariaDisabled = resting.has(id) ? "true" : null;
  return element;
}

/**
 * Copies a text. An iframe has the modern way only if its host allows that.
 * @param {string} text
 */
export async function copy(text) {
  let copied = true;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    document.addEventListener("copy", (event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    }, { once: true, signal: AbortSignal.timeout(0) });
    copied = document.execCommand("copy");
  }
  toast(copied ? "Copied." : "Your browser does not let this page copy. Select the text, and copy it yourself.");
}
