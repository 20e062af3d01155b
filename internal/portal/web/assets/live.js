// Parts of a page that load by themselves, and stay up to date.

import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";
import { explain } from "./format.js";
import { errorState, loading } from "./widgets.js";

const firstPause = 500;

/**
 * Draws what load returns, and again whenever that changes. It asks often at first, and less and less after that.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(value: T) => Child} draw
 * @param {{initial?: T, longestPause?: number, while?: (value: T) => boolean}} [options]
 * @returns {Region}
 */
export function live(signal, load, draw, options = {}) {
  const content = h("div", { class: "stack" }, loading());
  const trouble = h("div", { role: "status" });
  /** @type {string | undefined} */
  let drawn;
  let pause = firstPause, timer = 0, round = 0;

  /** @param {T} value */
  function show(value) {
    fill(trouble);
    const text = JSON.stringify(value);
    // Text that the user has selected is about to be copied.
    if (text !== drawn && !(pause > firstPause && drawn && hasSelection(content))) {
      drawn = text;
      fill(content, draw(value));
    }
    if (text !== drawn || (options.while?.(value) ?? true)) later();
  }

  /** @param {unknown} error */
  function fail(error) {
    const passing = error instanceof ApiError && error.passing;
    if (passing && drawn) {
      if (!trouble.hasChildNodes()) fill(trouble, h("p", { class: "stale" }, "This may be out of date. We keep trying to refresh it."));
    } else {
      drawn = undefined;
      fill(content, errorState(explain(error), refresh));
    }
    if (passing) later();
  }

  function later() {
    pause = Math.min(pause * 2, options.longestPause ?? 5000);
    timer = setTimeout(() => (document.hidden ? later() : update()), pause);
  }

  async function update() {
    // An answer that comes late must not replace a newer one.
    const mine = ++round;
    const wanted = () => mine === round && !signal.aborted;
    if (!wanted()) return;
    try {
      const value = await load();
      if (wanted()) show(value);
    } catch (error) {
      if (wanted()) fail(error);
    }
  }

  function refresh() {
    clearTimeout(timer);
    pause = firstPause;
    update();
  }

  if (options.initial === undefined) update();
  else show(options.initial);
  return { element: h("div", {}, trouble, content), refresh };
}

/** @param {Element} element */
function hasSelection(element) {
  const selection = getSelection();
  return selection !== null && !selection.isCollapsed && element.contains(selection.anchorNode);
}
