// What the link brings: a token, and perhaps a theme. They are in its fragment, which a browser sends to no server.

const storageKey = `link:${location.pathname}`;

/** The token stays in this tab. It is in no cookie, so an iframe works where those are blocked. */
export let token = "";

/** Takes a link out of the address bar, and reports whether there was one. */
export function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  if (location.hash.startsWith("#/") || !link.has("token")) return false;
  history.replaceState(null, "", `${location.pathname}#/`);
  use(link);
  try {
    sessionStorage.setItem(storageKey, link.toString());
  } catch {
    // An iframe may have no storage. Its host then gives it a new link at each load.
  }
  return true;
}

/** Goes on with the link from before a reload. */
export function recallLink() {
  try {
    use(new URLSearchParams(sessionStorage.getItem(storageKey) ?? ""));
  } catch {
    // As above.
  }
}

/** @param {URLSearchParams} link */
function use(link) {
  // Anything else could not be sent in a header.
  token = (link.get("token") ?? "").replace(/[^\w.-]/g, "_");
  document.documentElement.dataset.theme = link.get("theme") ?? "";
}
