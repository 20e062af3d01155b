// The form that adds an endpoint, or changes one.

import { ApiError, can, changeEndpoint, createEndpoint, getEndpoint, getHeaders, listEndpoints, listEventTypes, newRequestKey } from "../api.js";
import { h } from "../dom.js";
import { endpointLink, nameOf } from "../format.js";
import { field, form } from "../forms.js";
import { pageHead, toast } from "../widgets.js";
import { headersField } from "./headers.js";
import { typesField } from "./types.js";

/** @param {Visit} visit */
export async function editPage({ signal, params: [id] }) {
  if (!can("ManageEndpoint")) throw new ApiError(403, "read-only");
  // The revision is read first, so that it is never newer than what the form shows.
  const old = id ? await getEndpoint(id) : null;
  const [catalog, oldHeaders] = await Promise.all([listEventTypes(), id ? getHeaders(id) : null]);
  if (old && !old.editable) throw new ApiError(409, "not editable");

  const url = h("input", {
    name: "url", inputmode: "url", spellcheck: "false", required: true, placeholder: "https://example.com/webhooks", autocomplete: "off", value: old?.url,
  });
  const description = h("input", { name: "description", maxlength: 4096, autocomplete: "off", value: old?.description });
  const channels = h("input", { name: "channels", autocomplete: "off", spellcheck: "false", value: old?.channels?.join(", ") });
  const types = typesField(catalog, old?.eventTypes ?? null);
  const headers = headersField(oldHeaders ?? { headers: {}, sensitive: [] });
  const back = old ? endpointLink(id) : "#/";
  const add = adder();

  function read() {
    const chosen = channels.value.split(/[\s,]+/).filter(Boolean);
    return { url: url.value.trim(), description: description.value.trim(), eventTypes: types.read(), channels: chosen.length > 0 ? chosen : null };
  }
  const change = old && changer(old, read());

  async function save() {
    let next = back;
    if (change) await change(read(), headers.read());
    else next = endpointLink(await add({ ...read(), headers: headers.read().headers }));
    toast(old ? "Your changes are saved." : "The endpoint is added. Give your server its key, and send a test.");
    if (!signal.aborted) location.replace(next);
  }

  return h("div", { class: "stack narrow" },
    pageHead({ title: old ? "Edit endpoint" : "Add endpoint", back: [old ? nameOf(old) : "Endpoints", back] }),
    h("div", { class: "card" },
      form({ submit: old ? "Save" : "Add endpoint", cancel: h("a", { class: "button", href: back }, "Cancel"), save },
        field("URL", url, "We send each event here in a POST request. Answer with a status from 200 to 299."),
        field("Description", description, "Optional. It helps you to tell your endpoints apart."),
        types.element,
        field("Channels", channels, "Optional. With some, separated by commas, it gets only the messages that have one of them."),
        headers.element)));
}

/**
 * Returns the fields that the user has changed.
 * @param {EndpointFields} old
 * @param {EndpointFields} fields
 * @returns {Partial<EndpointFields>}
 */
function differences(old, fields) {
  const before = new Map(Object.entries(old));
  return Object.fromEntries(Object.entries(fields).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(before.get(name))));
}

/**
 * Returns a function that saves what the user has changed, unless somebody else has changed the endpoint.
 * @param {Endpoint} old
 * @param {EndpointFields} shown What the form had at first. An input cannot hold every text that the API takes.
 */
function changer({ id, revision }, shown) {
  let unsure = false;
  /** @param {EndpointFields} fields @param {{headers: Record<string, string>, deleteHeaders: string[]}} headers */
  return async (fields, headers) => {
    try {
      await changeEndpoint(id, { ...differences(shown, fields), ...headers, ifRevision: revision });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (unsure && error.status === 412) throw new ApiError(422, "the endpoint has changed, probably by your first try. Open the form again to check");
      unsure ||= error.unsure;
      throw error;
    }
  };
}

/** Returns a function that adds an endpoint, and returns its id. However often that is called after an answer was lost, there is only one. */
function adder() {
  const key = newRequestKey();
  let unsure = false;
  /** @param {EndpointFields & {headers: Record<string, string>}} fields */
  return async (fields) => {
    const { url, description, eventTypes, channels } = fields;
    if (!unsure && (await listEndpoints()).some((e) => Object.keys(differences(e, { url, description, eventTypes, channels })).length === 0)) {
      throw new ApiError(422, "you have this endpoint already. For a second one, give it another description", "url");
    }
    try {
      const { id } = await createEndpoint(fields, key);
      if (unsure) {
        // It may be from a try with other values.
        const { headers, sensitive } = await getHeaders(id);
        await changeEndpoint(id, { ...fields, deleteHeaders: [...Object.keys(headers), ...sensitive] });
      }
      return id;
    } catch (error) {
      unsure ||= error instanceof ApiError && error.unsure;
      throw error;
    }
  };
}
