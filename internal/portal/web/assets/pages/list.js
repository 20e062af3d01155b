// A list with a filter. The filter and the page are in the address, so that the way back returns to them.

import { fill, h } from "../dom.js";
import { field } from "../forms.js";
import { live } from "../live.js";
import { button, emptyState, pageHead } from "../widgets.js";

const pageSize = 25;

/**
 * The address that each list has had last, by its path.
 * @type {Map<string, string>}
 */
const lastSeen = new Map();

/** @param {string} path */
export const backTo = (path) => lastSeen.get(path) ?? path;

/**
 * Returns the controls that every list has, by their labels.
 * @param {URLSearchParams} query
 */
export function commonControls(query) {
  /** @param {string} name @param {Attributes} attributes */
  const input = (name, attributes) => h("input", { name, value: query.get(name) ?? "", autocomplete: "off", ...attributes });
  const time = { type: "datetime-local", max: "9999-01-01T00:00" };
  return {
    "Event type": input("type", { list: "types", placeholder: "All", maxlength: 253 }),
    Tag: input("tag", { maxlength: 128 }),
    "Message or event ID": input("id", { maxlength: 256 }),
    "Created from": input("from", time),
    "Created before": input("until", time),
  };
}

/**
 * @template T
 * @typedef {object} List
 * @property {string} path
 * @property {string} title
 * @property {string} below
 * @property {string} whenEmpty
 * @property {EventType[]} catalog
 * @property {Record<string, HTMLInputElement | HTMLSelectElement>} controls
 * @property {(common: Record<string, string | number>, filter: Record<string, string>) => Promise<Page<T>>} load
 * @property {(items: T[]) => Child} draw
 */

/**
 * @template T
 * @param {Visit} visit
 * @param {List<T>} list
 */
export function listPage({ signal, query }, list) {
  const follow = h("input", { type: "checkbox", checked: true });
  const results = h("div", { class: "card flush", id: "results", tabindex: -1 });
  const noun = list.title.toLowerCase();
  let showing = new AbortController();

  /** @param {string} page */
  function show(page) {
    const filter = Object.fromEntries(Object.values(list.controls).map(({ name, value }) => [name, value.trim()]));
    const address = new URLSearchParams(Object.entries({ ...filter, page }).filter(([, value]) => value));
    lastSeen.set(list.path, address.size ? `${list.path}?${address}` : list.path);
    history.replaceState(null, "", backTo(list.path));

    const load = async () => {
      // No message has any other.
      if (!/^[\w.:/-]*$/.test(filter.type) || !/^[\w./\\#:-]*$/.test(filter.tag)) return { data: [], iterator: null, prevIterator: null, done: true };
      return list.load({
        event_type: filter.type, tag: filter.tag, msg_id: filter.id, limit: pageSize, iterator: page,
        after: filter.from && new Date(filter.from).toISOString(), before: filter.until && new Date(filter.until).toISOString(),
      }, filter);
    };
    /** @param {Page<T>} found */
    const draw = ({ data, iterator, prevIterator, done }) => {
      const cameBack = page.startsWith("-");
      // The newest page must be full, and take new messages in.
      if (cameBack && done) queueMicrotask(() => show(""));
      const hasOlder = cameBack || !done;
      return [
        data.length > 0 ? list.draw(data)
          : address.size ? emptyState(`No ${noun} match`, `Widen the filter. Old ${noun} are not kept for ever.`, button("clear", "Clear the filter", clear))
            : emptyState(`No ${noun} yet`, list.whenEmpty),
        (page !== "" || hasOlder) && h("div", { class: "actions pager" },
          page !== "" && button("newer", "Newer", () => turnTo(prevIterator ?? "")),
          hasOlder && button("older", "Older", () => turnTo(iterator ?? ""))),
      ];
    };
    showing.abort();
    showing = new AbortController();
    const region = live(AbortSignal.any([signal, showing.signal]), load, draw, { while: () => follow.checked });
    follow.onchange = region.refresh;
    fill(results, region.element);
  }

  /** @param {string} page */
  function turnTo(page) {
    show(page);
    results.focus();
  }

  function clear() {
    for (const control of Object.values(list.controls)) control.value = "";
    turnTo("");
  }

  if (!signal.aborted) show(query.get("page") ?? "");
  return [
    pageHead({ title: list.title, below: `${list.below} Times are in your own zone, ${new Intl.DateTimeFormat().resolvedOptions().timeZone}.` },
      h("label", { class: "choice" }, follow, "Refresh by itself")),
    h("div", { class: "filters", role: "search", onchange: () => show("") },
      Object.entries(list.controls).map(([label, control]) => field(label, control)),
      h("datalist", { id: "types" }, list.catalog.map(({ name }) => h("option", { value: name })))),
    results,
  ];
}
