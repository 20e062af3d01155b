// Numbers, times, names and errors, as the pages write them.

import { ApiError, now } from "./api.js";
import { h } from "./dom.js";

export const minute = 60_000;
export const hour = 60 * minute;
export const day = 24 * hour;

/** @param {number} n */
export const number = (n) => n.toLocaleString();

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string | number} time */
export const exactTime = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

/**
 * Returns a time as an input of the type datetime-local holds it.
 * @param {number} time
 */
export const localTime = (time) => new Date(time - new Date(time).getTimezoneOffset() * minute).toISOString().slice(0, 16);

/** @param {string} time @param {boolean} awaited */
function fromNow(time, awaited) {
  const ahead = Date.parse(time) - now();
  if (awaited && ahead <= 5000) return "is due";
  const distance = Math.abs(ahead);
  if (distance < minute) return ahead > 5000 ? "in under a minute" : "just now";
  const span = distance < hour ? count(Math.round(distance / minute), "minute")
    : distance < 2 * day ? count(Math.round(distance / hour), "hour") : count(Math.round(distance / day), "day");
  return ahead > 0 ? `in ${span}` : `${span} ago`;
}

/**
 * Returns a text such as "5 minutes ago", which stays true.
 * @param {string} time
 */
export const relativeTime = (time) => h("time", { datetime: time, title: exactTime(time) }, fromNow(time, false));

/**
 * Is relativeTime for what has yet to happen. Once its time has passed, the text is "is due".
 * @param {string} time
 */
export const awaitedTime = (time) => h("time", { datetime: time, class: "awaited" }, fromNow(time, true));

setInterval(() => {
  for (const element of document.querySelectorAll("time")) {
    const text = fromNow(element.dateTime, element.matches(".awaited"));
    if (element.textContent !== text) element.textContent = text;
  }
}, 5000);

/** @param {Endpoint} endpoint */
export const nameOf = (endpoint) => endpoint.description.trim() || endpoint.url.replace(/^\w+:\/\/|\?.*/g, "").slice(0, 80) || "Endpoint";

export const testType = "outhook.test";

/** @param {{eventType: string}} message */
export const titleOf = ({ eventType }) => (eventType === testType ? "Test message" : eventType);

/** @param {string} id */
export const endpointLink = (id) => `#/endpoints/${encodeURIComponent(id)}`;

/** @param {string} endpointId @param {string} msgId */
export const deliveryLink = (endpointId, msgId) => `${endpointLink(endpointId)}/deliveries/${encodeURIComponent(msgId)}`;

/**
 * Says what went wrong, and what to do. Only what the API says of the user's own input is passed on.
 * @param {unknown} error
 */
export function explain(error) {
  if (!(error instanceof ApiError)) {
    console.error(error);
    return "Something went wrong. Reload the page.";
  }
  if (error.unsure) return "We got no answer, so we cannot tell whether this has worked. It is safe to try again.";
  switch (error.status) {
    case 0: return "We could not reach the server. Check your connection, and try again.";
    case 400: return "You have as many endpoints as your account allows. Delete one first.";
    case 403: return "Your link does not allow this.";
    case 404: return "This no longer exists.";
    case 409: return "This cannot be changed here. Contact support.";
    case 412: return "This endpoint has been changed since you opened the form, so nothing was saved. Open the form again.";
    case 413: return "That is too much text. Shorten it.";
    case 422: return `${error.message.replace(/^must/, "it must").replace(/^./, (first) => first.toUpperCase())}.`;
    case 429: return "That is more than we can take just now. Wait a moment, and try again.";
    default: return "Something went wrong on our side. Try again in a moment.";
  }
}
