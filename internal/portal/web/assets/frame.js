// Fits the pages into an iframe, which may be much higher than the screen.

import { framed } from "./link.js";

const root = document.documentElement;

/** Sends the message that svix-react listens for. */
function tellHeight() {
  // A dialog is no part of the page's own height, and must fit too.
  const dialogs = [...document.querySelectorAll("dialog")].map((dialog) => dialog.offsetTop + dialog.scrollHeight + 48);
  const height = Math.ceil(Math.max(root.getBoundingClientRect().height, ...dialogs));
  // Only a site that the portal allows can be the parent.
  parent.postMessage({ type: "svix.iframe-resizer-height", payload: { height } }, "*");
}

/**
 * Notes where the user is working. An iframe cannot know which part of it is on the screen, so notices and dialogs appear there.
 * @param {Event} event
 */
function notePlace({ target }) {
  if (target instanceof Element && !target.closest("dialog")) root.style.setProperty("--near", `${target.getBoundingClientRect().top}px`);
}

export function fitFrame() {
  if (!framed) return;
  root.classList.add("framed");
  new ResizeObserver(tellHeight).observe(root);
  new MutationObserver(tellHeight).observe(document.body, { subtree: true, childList: true, attributeFilter: ["open"] });
  addEventListener("click", notePlace, true);
}

/** Goes to the top of a new page. In an iframe that the user is working in, the host scrolls too. */
export function goToTop() {
  scrollTo(0, 0);
  root.style.removeProperty("--near");
  if (framed && document.hasFocus()) document.querySelector("header")?.scrollIntoView({ block: "nearest" });
}
