// The only way in which the pages make elements. A string is always text, and never markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes A function listens to an event, as onclick does. False leaves an attribute out.
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...nodes(children));
  return element;
}

/**
 * @param {Child} child
 * @returns {(Node | string)[]}
 */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  return child ? [child] : [];
}

/**
 * Replaces an element's children. The keyboard stays on what has the same id or link as before.
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  const refocus = element.contains(document.activeElement) && rememberFocus(element);
  element.replaceChildren(...nodes(children));
  if (refocus) refocus();
}

/**
 * Returns a function that gives the focus back, even if its element has been drawn again meanwhile.
 * @param {Element} within
 */
export function rememberFocus(within) {
  const old = document.activeElement;
  const href = old?.getAttribute("href");
  const selector = old?.id ? `#${CSS.escape(old.id)}` : href && `[href="${CSS.escape(href)}"]`;
  return () => {
    const same = old?.isConnected ? old : selector && within.querySelector(selector);
    if (same instanceof HTMLElement) same.focus({ preventScroll: true });
  };
}

/**
 * Returns one of the elements of index.html.
 * @param {string} selector
 */
export const part = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
