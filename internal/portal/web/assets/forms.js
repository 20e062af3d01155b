// Forms, and the dialogs that hold some of them.

import { ApiError } from "./api.js";
import { fill, h, part, rememberFocus } from "./dom.js";
import { explain } from "./format.js";
import { whileBusy } from "./widgets.js";

/**
 * @param {string} label
 * @param {HTMLInputElement | HTMLSelectElement} control Its name is the one that the API has for the field.
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  control.id = `field-${control.name}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h("div", { class: "field", "data-field": control.name },
    h("label", { for: control.id }, label), control, hint && h("p", { class: "hint", id: `${control.id}-hint` }, hint));
}

/** @param {string} name @param {[value: string, label: string][]} options @param {string} [chosen] */
export const select = (name, options, chosen) =>
  h("select", { name }, options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));

/**
 * Returns a form that shows a refusal beside the field at fault, and keeps what was typed.
 * @param {{submit: string, danger?: boolean, cancel: Child, save: () => Promise<void>}} how
 * @param {Child[]} content
 */
export function form({ submit, danger, cancel, save }, ...content) {
  const problem = h("p", { class: "error", role: "alert", id: "form-error" });
  const control = h("button", { class: danger ? "danger" : "primary" }, submit);
  const footer = h("div", { class: "actions" }, control, cancel);
  const element = h("form", { class: "stack" }, content, footer);

  /** @param {unknown} error */
  function failed(error) {
    const { field = "", item = undefined } = error instanceof ApiError ? error : {};
    const whole = element.querySelector(`[data-field="${CSS.escape(field)}"]`);
    const atFault = (item !== undefined && whole?.querySelector(`[data-item="${CSS.escape(item)}"]`)) || whole;
    fill(problem, explain(error));
    if (!atFault) return footer.before(problem);
    atFault.append(problem);
    /** @type {HTMLInputElement | null} */
    const input = atFault.querySelector("input:not([readonly])");
    input?.setAttribute("aria-invalid", "true");
    input?.setAttribute("aria-errormessage", problem.id);
    input?.focus();
  }

  element.addEventListener("submit", (event) => {
    event.preventDefault();
    problem.remove();
    element.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
    whileBusy(control, save, failed);
  });
  return element;
}

/**
 * Opens a dialog with a form. It closes when save has worked, unless it is to stay.
 * @param {{title: string, submit: string, danger?: boolean, stay?: boolean, save: (open: AbortSignal) => Promise<void>}} how
 * @param {Child[]} content
 */
export function dialog({ title, submit, danger, stay, save }, ...content) {
  const open = new AbortController();
  const refocus = rememberFocus(document.body);
  const cancel = h("button", { type: "button", autofocus: danger, onclick: () => element.close() }, stay ? "Close" : "Cancel");
  const saveAndClose = async () => {
    await save(open.signal);
    if (!stay) element.close();
  };
  /** @type {HTMLDialogElement} */
  const element = h("dialog", { "aria-labelledby": "dialog-title" },
    h("h2", { id: "dialog-title" }, title), form({ submit, danger, cancel, save: saveAndClose }, content));
  element.addEventListener("close", () => {
    open.abort();
    element.remove();
    refocus();
  });
  document.body.insertBefore(element, part("#toast"));
  element.showModal();
}
