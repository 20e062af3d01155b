// An endpoint's signing key. It is fetched only when the user asks for it.

import { can, getKey, newRequestKey, rotateKey } from "../api.js";
import { fill, h } from "../dom.js";
import { dialog, field, select } from "../forms.js";
import { button, card, copy, toast } from "../widgets.js";

const masked = "•".repeat(32);

/** @param {string} id */
export function keyCard(id) {
  const shown = h("code", { class: "secret", id: "key" }, masked);
  const toggle = button("reveal", "Reveal", async () => show(shown.textContent === masked ? (await getKey(id)).key : masked));

  /** @param {string} text */
  function show(text) {
    fill(shown, text);
    fill(toggle, text === masked ? "Reveal" : "Hide");
  }

  function confirmRotation() {
    const grace = select("grace", [["86400", "For 24 hours"], ["604800", "For 7 days"], ["0", "Not at all: it has leaked"]]);
    const request = newRequestKey();
    const save = async () => {
      await rotateKey(id, Number(grace.value), request);
      show((await getKey(id)).key);
      toast("The endpoint has a new key. Give it to your server.");
    };
    dialog({ title: "Rotate the signing key", submit: "Rotate key", save },
      h("p", {}, "You get a new key at once. While the old one is kept, each message is signed with both, so your server can change over at any time."),
      field("Keep the old key", grace, "Any key before that one stops working now."));
  }

  return card("Signing key", null,
    h("p", { class: "muted" }, "With this key your server checks that a message is from us. ", h("a", { href: "#/signatures" }, "How to verify a signature")),
    shown,
    h("div", { class: "actions" }, toggle, button("copy-key", "Copy key", async () => copy((await getKey(id)).key)),
      can("ManageEndpointSecret") && button("rotate", "Rotate…", confirmRotation)));
}
