// The form that adds an endpoint, or changes one.

import { ApiError, can, changeEndpoint, createEndpoint, getEndpoint, getHeaders, listEventTypes, newRequestKey } from "../api.js";
import { h } from "../dom.js";
import { endpointLink, nameOf } from "../format.js";
import { field, form } from "../forms.js";
import { pageHead, toast } from "../widgets.js";
import { headersField } from "./headers.js";
import { typesField } from "./types.js";

/** @param {Visit} visit */
export async function editPage({ signal, params: [id] }) {
  if (!can("ManageEndpoint")) throw new ApiError(403, "read-only");
  const [catalog, old, oldHeaders] = await Promise.all([listEventTypes(), id ? getEndpoint(id) : null, id ? getHeaders(id) : null]);
  if (old && !old.editable) throw new ApiError(409, "not editable");

  const url = h("input", {
    name: "url", inputmode: "url", spellcheck: "false", required: true, placeholder: "https://example.com/webhooks", autocomplete: "off", value: old?.url,
  });
  const description = h("input", { name: "description", maxlength: 4096, autocomplete: "off", value: old?.description });
  const types = typesField(catalog, old?.eventTypes ?? null);
  const headers = headersField(oldHeaders ?? { headers: {}, sensitive: [] });
  const back = old ? endpointLink(id) : "#/";
  /** To send the same again, after an answer that was lost, makes no second endpoint. */
  let request = { content: "", key: "" };

  async function save() {
    const fields = { url: url.value, description: description.value.trim(), eventTypes: types.read() };
    const { changed, removed } = headers.read();
    let next = back;
    if (old) {
      await changeEndpoint(id, { ...fields, headers: changed, deleteHeaders: removed });
    } else {
      const content = JSON.stringify([fields, changed]);
      if (request.content !== content) request = { content, key: newRequestKey() };
      next = endpointLink((await createEndpoint({ ...fields, headers: changed }, request.key)).id);
    }
    toast(old ? "Your changes are saved." : "The endpoint is added. Give your server its key, and send a test.");
    if (!signal.aborted) location.replace(next);
  }

  return h("div", { class: "stack narrow" },
    pageHead({ title: old ? "Edit endpoint" : "Add endpoint", back: [old ? nameOf(old) : "Endpoints", back] }),
    h("div", { class: "card" },
      form({ submit: old ? "Save" : "Add endpoint", cancel: h("a", { class: "button", href: back }, "Cancel"), save },
        field("URL", url, "We send each event here in a POST request. Answer with a status from 200 to 299."),
        field("Description", description, "Optional. It helps you to tell your endpoints apart."),
        types.element, headers.element)));
}
