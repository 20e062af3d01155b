// What the link brings: a token, and perhaps a theme. They are in its fragment, which a browser sends to no server.

const storageKey = `link:${location.pathname}`;

/** The iframes of one tab share their storage, though each may be another customer's. Their host gives them a new link at each load. */
const framed = top !== self;

/**
 * The themes that svix-react asks for, in the link's query.
 * @type {Map<string | null, string>}
 */
const darkModes = new Map([["true", "dark"], ["false", "light"]]);

/** The token stays in this tab. It is in no cookie, so an iframe works where those are blocked. */
export let token = "";

/** Takes a link out of the address bar, and reports whether there was one. */
export function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  if (location.hash.startsWith("#/") || !link.has("token")) return false;
  history.replaceState(null, "", `${location.pathname}${location.search}#/`);
  use(link);
  try {
    if (!framed) sessionStorage.setItem(storageKey, link.toString());
  } catch {
    // The user has turned storage off, so a reload needs a new link.
  }
  return true;
}

/** Goes on with the link from before a reload. */
export function recallLink() {
  try {
    if (!framed) use(new URLSearchParams(sessionStorage.getItem(storageKey) ?? ""));
  } catch {
    // As above.
  }
}

/** @param {URLSearchParams} link */
function use(link) {
  // Anything else could not be sent in a header.
  token = (link.get("token") ?? "").replace(/[^\w.-]/g, "_");
  document.documentElement.dataset.theme = link.get("theme") ?? darkModes.get(new URLSearchParams(location.search).get("darkMode")) ?? "";
}
