// The part of the endpoint's form that chooses its event types.

import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { field } from "../forms.js";

/** From so many types on, the list can be searched. */
const searchFrom = 10;

/**
 * @param {EventType[]} catalog
 * @param {string[] | null} chosen Null stands for all.
 */
export function typesField(catalog, chosen) {
  const all = h("input", { type: "radio", name: "which", checked: !chosen });
  const some = h("input", { type: "radio", name: "which", checked: Boolean(chosen) });
  const picker = catalog.length > 0 ? checklist(catalog, chosen ?? []) : freeText(chosen ?? []);
  const update = () => (picker.element.hidden = all.checked);
  update();
  return {
    element: h("fieldset", { "data-field": "eventTypes", onchange: update },
      h("legend", {}, "Events"),
      h("label", { class: "choice" }, all, "All events, also those that are added later"),
      h("label", { class: "choice" }, some, "Only the ones I choose"),
      picker.element),
    read() {
      if (all.checked) return null;
      if (picker.read().length === 0) throw new ApiError(422, "choose at least one event type", "eventTypes");
      return picker.read();
    },
  };
}

/** @param {EventType[]} catalog @param {string[]} chosen */
function checklist(catalog, chosen) {
  // The endpoint may have a pattern, or a type that is no longer offered. It keeps those unless the user says otherwise.
  const others = chosen.filter((name) => !catalog.some((type) => type.name === name)).map((name) => ({ name, description: "", deprecated: false }));
  const rows = [...others, ...catalog].map(({ name, description, deprecated }) => {
    const box = h("input", { type: "checkbox", value: name, checked: chosen.includes(name) });
    const label = h("label", { class: "choice" }, box,
      h("span", {}, h("code", {}, name), deprecated && h("span", { class: "badge warn" }, "Deprecated"), h("span", { class: "muted clip" }, description)));
    return { box, label };
  });
  const search = searchBox(rows.map(({ label }) => label));
  return {
    element: h("div", { class: "stack" }, search, h("div", { class: "checklist" }, rows.map(({ label }) => label))),
    read: () => rows.filter(({ box }) => box.checked).map(({ box }) => box.value),
  };
}

/** @param {string[]} chosen */
function freeText(chosen) {
  const input = h("input", { name: "typeNames", value: chosen.join(", "), autocomplete: "off" });
  return {
    element: field("Event types", input, "Separate them with commas. A * at the end matches the rest, as in order.*"),
    read: () => input.value.split(/[\s,]+/).filter(Boolean),
  };
}

/**
 * Returns an input that hides the event types without its text, unless there are only a few.
 * @param {HTMLElement[]} rows
 */
export function searchBox(rows) {
  if (rows.length < searchFrom) return null;
  const texts = rows.map((row) => row.textContent.toLowerCase());
  const input = h("input", { type: "search", "aria-label": "Search the event types", placeholder: "Search" });
  input.addEventListener("input", () => rows.forEach((row, i) => (row.hidden = !texts[i].includes(input.value.trim().toLowerCase()))));
  input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  return input;
}
