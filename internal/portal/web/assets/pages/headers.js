// The part of the endpoint's form that has its own headers.

import { ApiError } from "../api.js";
import { h } from "../dom.js";

/** @param {EndpointHeaders} old */
export function headersField(old) {
  /** @type {Set<{name: HTMLInputElement, value: HTMLInputElement, was?: string, element: HTMLElement}>} */
  const rows = new Set();
  const list = h("div", { class: "stack optional" });
  const add = h("button", { type: "button", class: "small", onclick: () => addRow("").focus() }, "Add a header");

  /**
   * @param {string} named
   * @param {string} [was] Its value so far: "" for one that is not shown, and none for a new header.
   * @param {string} [placeholder]
   */
  function addRow(named, was, placeholder = "Value") {
    const common = { autocomplete: "off", spellcheck: "false" };
    const name = h("input", { ...common, "aria-label": "Header name", placeholder: "Name", maxlength: 64, value: named, readonly: was !== undefined });
    const value = h("input", { ...common, "aria-label": named ? `Value of ${named}` : "Header value", placeholder, maxlength: 4096, value: was });
    const remove = () => {
      rows.delete(row);
      element.remove();
      add.focus();
    };
    const element = h("div", { class: "header-row" }, name, value,
      h("button", { type: "button", "aria-label": `Remove ${named || "this header"}`, onclick: remove }, "Remove"));
    const row = { name, value, was, element };
    rows.add(row);
    list.append(element);
    return name;
  }

  for (const [name, value] of Object.entries(old.headers)) addRow(name, value);
  for (const name of old.sensitive) addRow(name, "", "Hidden. Type to replace it");

  return {
    element: h("fieldset", { "data-field": "headers" },
      h("legend", {}, "Headers"), h("p", { class: "hint" }, "Optional. They are sent with each request, for example to pass your gateway."), list, add),
    /** @returns {HeaderChanges} */
    read() {
      const filled = [...rows].map(({ name, value, was, element }) => {
        // An error finds its row by this.
        element.dataset.item = name.value.trim();
        return { name: name.value.trim(), value: value.value.trim(), was };
      }).filter((row) => row.name || row.value);
      const names = filled.map(({ name }) => name.toLowerCase());
      const twice = filled.find((_, i) => names.indexOf(names[i]) < i);
      if (names.includes("")) throw new ApiError(422, "each header needs a name", "headers", "");
      if (twice) throw new ApiError(422, "two headers have the same name", "headers", twice.name);
      return {
        headers: Object.fromEntries(filled.filter(({ value, was }) => value !== was).map(({ name, value }) => [name, value])),
        deleteHeaders: [...Object.keys(old.headers), ...old.sensitive].filter((name) => !names.includes(name.toLowerCase())),
      };
    },
  };
}
