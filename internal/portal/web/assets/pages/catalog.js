// The event types, each with its examples and its schema.

import { getCatalogEntry, listEventTypes } from "../api.js";
import { jsonBox } from "../code.js";
import { h } from "../dom.js";
import { live } from "../live.js";
import { emptyState, pageHead } from "../widgets.js";
import { searchBox } from "./types.js";

/** @param {Visit} visit */
export async function catalogPage({ signal }) {
  const types = await listEventTypes();
  const groups = [...Map.groupBy(types, (type) => type.groupName ?? "")].sort(([a], [b]) => a.localeCompare(b))
    .map(([name, members]) => ({ name, entries: members.map((type) => entry(signal, type)) }));
  return [
    pageHead({ title: "Event types", below: "What we can tell you about. The body of a request is the event's payload." },
      searchBox(groups.flatMap(({ entries }) => entries))),
    types.length === 0 && h("div", { class: "card" }, emptyState("No event types are listed", "Your deliveries show what you are sent. Contact support for a full list.")),
    groups.map(({ name, entries }) => h("section", { class: "group" }, name && h("h2", {}, name), h("div", { class: "card flush" }, entries))),
  ];
}

/** @param {AbortSignal} signal @param {EventType} type */
function entry(signal, { name, description, deprecated }) {
  const element = h("details", {},
    h("summary", {}, h("code", { class: "name" }, name), deprecated && h("span", { class: "badge warn" }, "Deprecated"), h("span", { class: "muted" }, description)));
  element.addEventListener("toggle", () => element.append(live(signal, () => getCatalogEntry(name), draw, { while: () => false }).element), { once: true });
  return element;
}

/** @param {CatalogEntry} entry */
function draw({ schema, examples }) {
  if (!schema && examples.length === 0) return h("p", { class: "muted" }, "This type has no example and no schema.");
  return h("div", { class: "columns" },
    examples.length > 0 && h("div", { class: "stack" },
      h("strong", {}, examples.length > 1 ? "Examples" : "Example"), examples.map((example) => jsonBox("Example", example))),
    schema && h("div", { class: "stack" }, h("strong", {}, "JSON Schema"), jsonBox("JSON Schema", schema)));
}
