// An endpoint's signing key. It is fetched only when the user asks for it.

import { can, getKey, newRequestKey, rotateKey } from "../api.js";
import { fill, h } from "../dom.js";
import { exactTime } from "../format.js";
import { dialog, field, select } from "../forms.js";
import { button, card, copy, toast } from "../widgets.js";

const masked = "•".repeat(32);

/**
 * Returns the card, and a function that takes each new version of its endpoint.
 * @param {string} id
 * @param {() => void} changed
 */
export function keyCard(id, changed) {
  const shown = h("code", { class: "secret", id: "key" }, masked);
  const earlier = h("p", { class: "hint optional" });
  const toggle = button("reveal", "Reveal", () => (shown.textContent === masked ? reveal() : show(masked)));
  let revision = 0;

  /** @param {string} text */
  function show(text) {
    fill(shown, text);
    fill(toggle, text === masked ? "Reveal" : "Hide");
  }

  const reveal = async () => show((await getKey(id)).key);

  /** A key that may be out of date must not stay. */
  const showLatest = () => reveal().catch(() => show(masked));

  /** @param {Endpoint} endpoint */
  function update(endpoint) {
    fill(earlier, endpoint.earlierKeysUntil && `Messages are also signed with the key before it, until ${exactTime(endpoint.earlierKeysUntil)}.`);
    if (endpoint.revision !== revision && shown.textContent !== masked) showLatest();
    revision = endpoint.revision;
  }

  function confirmRotation() {
    const grace = select("grace", [["86400", "For 24 hours"], ["604800", "For 7 days"], ["0", "Not at all: it has leaked"]]);
    const request = newRequestKey();
    const save = async () => {
      await rotateKey(id, Number(grace.value), `${request}-${grace.value}`).finally(changed);
      await showLatest();
      toast("The endpoint has a new key. Give it to your server.");
    };
    dialog({ title: "Rotate the signing key", submit: "Rotate key", save },
      h("p", {}, "You get a new key at once. While the old one is kept, each message is signed with both, so your server can change over at any time."),
      field("Keep the old key", grace, "No earlier key signs for longer than that."));
  }

  const element = card("Signing key", null,
    h("p", { class: "muted" }, "With this key your server checks that a message is from us. ", h("a", { href: "#/signatures" }, "How to verify a signature")),
    shown, earlier,
    h("div", { class: "actions" }, toggle, button("copy-key", "Copy key", async () => copy((await getKey(id)).key)),
      can("ManageEndpointSecret") && button("rotate", "Rotate…", confirmRotation)));
  return { element, update };
}
