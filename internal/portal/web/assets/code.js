// Shows JSON and other code. JSON is laid out token by token, because parsing it would round large numbers and drop repeated keys.

import { h } from "./dom.js";
import { button, card, copy, emptyState } from "./widgets.js";

const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;

/** Past these numbers of characters, a text has no colors, and no layout. */
const maxColored = 30_000, maxIndented = 1_000_000;

/**
 * Returns the pieces of a JSON text with its indentation.
 * @param {string} json
 */
function layOut(json) {
  const pieces = [];
  let depth = 0, size = 0;
  const newLine = () => `\n${"  ".repeat(Math.max(depth, 0))}`;
  for (const [token] of json.matchAll(tokens)) {
    let piece = token;
    if (token === "{" || token === "[") {
      depth++;
      piece += newLine();
    } else if (token === "}" || token === "]") {
      depth--;
      piece = newLine() + token;
    } else if (token === ",") {
      piece += newLine();
    } else if (token === ":") {
      piece += " ";
    }
    if ((size += piece.length) > maxIndented) return [json];
    pieces.push(piece);
  }
  return pieces;
}

/** @param {string[]} pieces */
function colored(pieces) {
  return pieces.map((piece, i) => {
    if (piece.startsWith('"')) return h("span", { class: pieces[i + 1] === ": " ? "key" : "string" }, piece);
    return /^[\w-]/.test(piece) ? h("span", { class: "literal" }, piece) : piece;
  });
}

/**
 * Returns a box that scrolls, also by keyboard.
 * @param {string} label
 * @param {Child} content
 */
export const codeBox = (label, content) => h("pre", { tabindex: 0, role: "group", "aria-label": label }, content);

/** @param {string} label @param {string} json */
export function jsonBox(label, json) {
  try {
    JSON.parse(json);
  } catch {
    // A payload can be any text.
    return codeBox(label, json);
  }
  const pieces = layOut(json);
  return codeBox(label, json.length > maxColored ? pieces.join("") : colored(pieces));
}

/**
 * Returns a button that copies a text exactly.
 * @param {string} what
 * @param {string} text
 */
export function copyButton(what, text) {
  const element = button(`copy-${what.replaceAll(" ", "-")}`, "Copy", () => copy(text), "small");
  element.ariaLabel = `Copy ${what}`;
  return element;
}

/** @param {Payload} message */
export const payloadCard = ({ payload, erased }) => (erased
  ? card("Payload", null, emptyState("The payload was erased", "Only the record of the message is kept."))
  : card("Payload", copyButton("the payload", payload), jsonBox("Payload", payload)));
