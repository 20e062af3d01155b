// What the link brings: a token, and perhaps a theme. They are in its fragment, which a browser sends to no server.

const storageKey = `link:${location.pathname}`;

/** Whether another site shows the page in an iframe. */
export const framed = top !== self;

/**
 * The themes that svix-react asks for, in the link's query.
 * @type {Map<string | null, string>}
 */
const darkModes = new Map([["true", "dark"], ["false", "light"]]);

export let token = "";

/** The link's fragment, or "" without a token. */
export let linkText = "";

/** Takes a link out of the address bar, and goes to the page that it names. */
export function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  if (location.hash.startsWith("#/") || !link.has("token")) return;
  const at = link.get("at") ?? "";
  link.delete("at");
  history.replaceState(null, "", `${location.pathname}${location.search}${at.startsWith("#/") ? at : "#/"}`);
  useLink(link.toString());
}

/** Takes the link that the tab had before a reload. An iframe has none: its host may since have another user. */
export function recallLink() {
  try {
    if (!framed) useLink(sessionStorage.getItem(storageKey) ?? "");
  } catch {
    // The user has turned storage off, so a reload needs a new link.
  }
}

/** @param {string} text */
export function useLink(text) {
  const link = new URLSearchParams(text);
  // Anything else could not be sent in a header.
  token = (link.get("token") ?? "").replace(/[^\w.-]/g, "_");
  linkText = token && text;
  document.documentElement.dataset.theme = link.get("theme") ?? darkModes.get(new URLSearchParams(location.search).get("darkMode")) ?? "";
  try {
    if (!framed) sessionStorage.setItem(storageKey, text);
  } catch {
    // As above.
  }
}
