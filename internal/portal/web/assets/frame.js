// Tells a site that shows the pages in an iframe how high they are, with the message that svix-react listens for.

function tellHeight() {
  // A dialog is no part of the page's own height, and must fit too.
  const dialogs = [...document.querySelectorAll("dialog[open]")].map((dialog) => dialog.scrollHeight + 64);
  const height = Math.ceil(Math.max(document.documentElement.getBoundingClientRect().height, ...dialogs));
  // Only a site that the portal allows can be the parent.
  parent.postMessage({ type: "svix.iframe-resizer-height", payload: { height } }, "*");
}

export function followHeight() {
  if (parent === self) return;
  new ResizeObserver(tellHeight).observe(document.documentElement);
  new MutationObserver(tellHeight).observe(document.body, { subtree: true, attributeFilter: ["open"] });
}
