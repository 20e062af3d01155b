// Starts the pages, and shows the one that the address names.

import { ApiError, can, openSession, session } from "./api.js";
import { fill, h, part } from "./dom.js";
import { explain } from "./format.js";
import { fitFrame, goToTop } from "./frame.js";
import { recallLink, takeLink, token } from "./link.js";
import { catalogPage } from "./pages/catalog.js";
import { deliveriesPage } from "./pages/deliveries.js";
import { deliveryPage } from "./pages/delivery.js";
import { editPage } from "./pages/edit.js";
import { endpointPage } from "./pages/endpoint.js";
import { endpointsPage } from "./pages/endpoints.js";
import { messagePage, messagesPage } from "./pages/messages.js";
import { verifyPage } from "./pages/verify.js";
import { shareLink } from "./tabs.js";
import { loading } from "./widgets.js";

const sections = { Endpoints: "#/", Messages: "#/messages", Deliveries: "#/deliveries", "Event types": "#/events", Signatures: "#/signatures" };

/** @type {[path: RegExp, section: keyof typeof sections, page: (visit: Visit) => Child | Promise<Child>][]} */
const routes = [
  [/^\/?$/, "Endpoints", endpointsPage],
  [/^\/new$/, "Endpoints", editPage],
  [/^\/endpoints\/([^/]+)$/, "Endpoints", endpointPage],
  [/^\/endpoints\/([^/]+)\/edit$/, "Endpoints", editPage],
  [/^\/endpoints\/([^/]+)\/deliveries\/([^/]+)$/, "Deliveries", deliveryPage],
  [/^\/messages$/, "Messages", messagesPage],
  [/^\/messages\/([^/]+)$/, "Messages", messagePage],
  [/^\/deliveries$/, "Deliveries", deliveriesPage],
  [/^\/events$/, "Event types", catalogPage],
  [/^\/signatures$/, "Signatures", verifyPage],
];

const main = part("main");
const siteTitle = document.title;
let visit = new AbortController();
/** The token whose session is open. */
let opened = "";

/** Ends all that the present page is doing. */
function leave() {
  visit.abort();
  visit = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  return visit.signal;
}

/** @param {Child} content */
function show(content) {
  fill(main, content);
  const heading = main.querySelector("h1");
  document.title = heading ? `${heading.textContent} · ${siteTitle}` : siteTitle;
  // An iframe that has just loaded must not take the keyboard from its host.
  if (document.hasFocus()) heading?.focus({ preventScroll: true });
}

/** @param {string} title @param {string} next @param {Child} [action] */
const notice = (title, next, action) => h("div", { class: "state card" }, h("h1", { tabindex: -1 }, title), h("p", {}, next), action);

/** @param {string} [section] */
function showHeader(section) {
  const readOnly = opened && !can("ManageEndpointSecret") && !can("CreateAttempts");
  fill(part("#account"), opened && h("span", { class: "clip" }, session.name), readOnly && h("span", { class: "badge plain" }, "Read-only"));
  fill(part("nav"), opened && Object.entries(sections).map(([name, href]) => h("a", { href, "aria-current": name === section && "page" }, name)));
}

function showEnded() {
  leave();
  opened = "";
  showHeader();
  show(token
    ? notice("This link has expired", "Links work for a short time only. Open this page again from your account to get a new one. Your webhooks are not affected.")
    : notice("This page needs a link", "Open it from your account, which signs you in. A link holds only in the tab that opened it."));
}

async function navigate() {
  takeLink();
  if (!token) return showEnded();
  const signal = leave();
  const [path, query] = location.hash.slice(1).split("?");
  const [pattern, section, page] = routes.find(([pattern]) => pattern.test(path)) ?? [];
  fill(main, loading());
  goToTop();
  try {
    if (opened !== token) {
      opened = "";
      showHeader();
      await openSession();
      if (signal.aborted) return;
      opened = token;
    }
    showHeader(section);
    if (!pattern || !page) throw new ApiError(404, "no such page");
    const content = await page({ signal, params: path.match(pattern)?.slice(1).map(decodeURIComponent) ?? [], query: new URLSearchParams(query) });
    if (!signal.aborted) show(content);
  } catch (error) {
    if (!signal.aborted) show(failure(error));
  }
}

/** @param {unknown} error */
function failure(error) {
  const home = h("a", { class: "button", href: "#/" }, "Go to your endpoints");
  if (error instanceof URIError || (error instanceof ApiError && error.status === 404)) {
    return notice("There is nothing here", "It may have been deleted, or be too old to be kept.", home);
  }
  const final = error instanceof ApiError && !error.passing;
  return notice("This page could not be loaded", explain(error), final ? home : h("button", { type: "button", onclick: navigate }, "Try again"));
}

addEventListener("hashchange", navigate);
addEventListener("linkended", showEnded);
fitFrame();
recallLink();
takeLink();
shareLink().then(navigate);
