// The calls to the management API.

import { token } from "./link.js";

const base = new URL("../api/v1", location.href).pathname;
const timeout = 30_000;

/** A refusal, or with status 0 no answer at all. */
export class ApiError extends Error {
  /** Whether the request was a change that may have been made all the same. */
  unsure = false;

  /** @param {number} status @param {string} message @param {string} [field] @param {string} [item] The one within the field, such as a header's name. */
  constructor(status, message, field, item) {
    super(message);
    this.status = status;
    this.field = field;
    this.item = item;
  }

  /** Whether the same request may work later. */
  get passing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** @type {Session} */
export let session;

/** @param {Capability} capability */
export const can = (capability) => session.capabilities.includes(capability);

let clockError = 0;

/** The time by the server's clock, since the user's may be wrong. */
export const now = () => Date.now() + clockError;

/** Waits as long as the API asks for after a refusal that will pass. */
export const pause = () => new Promise((resolve) => setTimeout(resolve, 2000));

/** Tells the server which requests are tries of the same one. */
export const newRequestKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/**
 * @template T
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {string} [key]
 * @returns {Promise<T>}
 */
async function call(method, path, body, key) {
  const usedToken = token;
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json", ...(key && { "Idempotency-Key": key }) };
  let response, text;
  try {
    response = await fetch(base + path, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(timeout) });
    text = await response.text();
  } catch {
    throw new ApiError(0, "no answer");
  }
  const error = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  clockError = Math.abs(error) > 5000 ? error : 0;
  if (response.status === 401 && token === usedToken) dispatchEvent(new Event("linkended"));
  if (!response.ok) throw refusal(response.status, text);
  return JSON.parse(text || "null");
}

/** @param {number} status @param {string} text */
function refusal(status, text) {
  try {
    /** @type {{detail: string | {loc: string[], msg: string}[]}} */
    const { detail } = JSON.parse(text);
    return typeof detail === "string" ? new ApiError(status, detail) : new ApiError(status, detail[0].msg, detail[0].loc[1], detail[0].loc[2]);
  } catch {
    // It is a proxy's page, and none of the customer's business.
    return new ApiError(503, "not an answer of the API");
  }
}

/**
 * @template T
 * @param {string} path
 * @param {Record<string, string | number | boolean>} [query] Empty values are left out.
 * @returns {Promise<T>}
 */
async function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== "");
  const address = given.length ? `${path}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : path;
  try {
    return await call("GET", address);
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 429)) throw error;
    // Somebody who clicks fast should wait a little, and see no error.
    await pause();
    return call("GET", address);
  }
}

/**
 * Makes a change. If its answer is lost, it asks again: with the same key, the server makes the change only once.
 * @template T
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {string} [key]
 * @returns {Promise<T>}
 */
async function change(method, path, body, key) {
  for (let tries = 1; ; tries++) {
    try {
      return await call(method, path, body, key);
    } catch (error) {
      if (!(error instanceof ApiError) || (error.status !== 0 && error.status < 500)) throw error;
      error.unsure = true;
      if (!key || tries === 2) throw error;
      await pause();
    }
  }
}

/**
 * @template T
 * @param {string} path
 * @returns {Promise<T[]>}
 */
async function getAll(path) {
  /** @type {Page<T>} */
  let page = await get(path, { limit: 250 });
  const all = page.data;
  while (!page.done) {
    page = await get(path, { limit: 250, iterator: page.iterator ?? "" });
    all.push(...page.data);
  }
  return all;
}

const app = () => `/app/${encodeURIComponent(session.appId)}`;

/** @param {string} id */
const endpoint = (id) => `${app()}/endpoint/${encodeURIComponent(id)}`;

export async function openSession() {
  const usedToken = token;
  /** @type {Session} */
  const opened = await get("/auth/session");
  if (token === usedToken) session = opened;
}

/** @type {() => Promise<Endpoint[]>} */
export const listEndpoints = () => getAll(`${app()}/overview`);

/** @type {(id: string) => Promise<Endpoint>} */
export const getEndpoint = (id) => get(`${endpoint(id)}/overview`);

/** @type {(fields: EndpointFields & {headers: Record<string, string>}, key: string) => Promise<{id: string}>} */
export const createEndpoint = (fields, key) => change("POST", `${app()}/endpoint`, fields, key);

/** @type {(id: string, fields: Partial<EndpointFields & HeaderChanges & {disabled: boolean, ifRevision: number}>) => Promise<void>} */
export const changeEndpoint = (id, fields) => change("PATCH", endpoint(id), fields);

/** @type {(id: string) => Promise<void>} */
export const deleteEndpoint = (id) => change("DELETE", endpoint(id));

/** @type {(id: string) => Promise<EndpointHeaders>} */
export const getHeaders = (id) => get(`${endpoint(id)}/headers`);

/** @type {(id: string) => Promise<{key: string}>} */
export const getKey = (id) => get(`${endpoint(id)}/secret`);

/** @type {(id: string, gracePeriodSeconds: number, key: string) => Promise<void>} */
export const rotateKey = (id, gracePeriodSeconds, key) => change("POST", `${endpoint(id)}/secret/rotate`, { gracePeriodSeconds }, key);

/** @type {(id: string, eventType: string) => Promise<{id: string}>} */
export const sendTest = (id, eventType) => change("POST", `${endpoint(id)}/send-example`, { eventType }, newRequestKey());

/** @type {(id: string, time?: Span & {deliveredSince?: string}) => Promise<Undelivered>} */
export const countUndelivered = (id, time) => get(`${endpoint(id)}/undelivered`, { ...time });

/** @type {(id: string, time: Span, key: string) => Promise<Task>} */
export const recover = (id, time, key) => change("POST", `${endpoint(id)}/recover`, { ...time, retrying: true }, key);

/** @type {(id: string, since: string, key: string) => Promise<Task>} */
export const replayMissing = (id, since, key) => change("POST", `${endpoint(id)}/replay-missing`, { since }, key);

/** @type {(id: string) => Promise<Task>} */
export const getTask = (id) => get(`/background-task/${encodeURIComponent(id)}`);

/** @type {(id: string) => Promise<void>} */
export const stopTask = (id) => change("POST", `/background-task/${encodeURIComponent(id)}/stop`);

/** @type {(id: string, time: Span, periods: number) => Promise<Page<Period>>} */
export const countOutcomes = (id, time, periods) => get(`${endpoint(id)}/outcomes`, { ...time, periods });

/** @type {(filter: Record<string, string | number>) => Promise<Page<Delivery>>} */
export const listDeliveries = (filter) => get(`${app()}/delivery`, filter);

/** @type {(id: string, msgId: string, withPayload: boolean) => Promise<DeliveryDetails>} */
export const getDelivery = (id, msgId, withPayload) => get(`${endpoint(id)}/delivery/${encodeURIComponent(msgId)}`, { with_content: withPayload });

/** @type {(shown: Delivery) => Promise<{queued: boolean}>} */
export const resend = ({ endpointId, msgId, attemptCount, outcome }) =>
  change("POST", `${endpoint(endpointId)}/delivery/${encodeURIComponent(msgId)}/resend`, { attemptCount, outcome }, newRequestKey());

/** @type {(filter: Record<string, string | number>) => Promise<Page<Message>>} */
export const listMessages = (filter) => get(`${app()}/message`, filter);

/** @type {(id: string) => Promise<Message & Payload>} */
export const getMessage = (id) => get(`${app()}/message/${encodeURIComponent(id)}`);

/** @type {() => Promise<EventType[]>} */
export const listEventTypes = () => getAll("/event-type");

/** @type {(name: string) => Promise<CatalogEntry>} */
export const getCatalogEntry = (name) => get(`/catalog/${encodeURIComponent(name)}`);
