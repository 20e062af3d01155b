// How to verify a signature.

import { codeBox, copyButton } from "../code.js";
import { h } from "../dom.js";
import { card, facts, pageHead } from "../widgets.js";

const snippets = {
  "Node.js": `import { createHmac, timingSafeEqual } from "node:crypto";

// The headers may be Node's or Fetch's. The body may be bytes or text.
export function verify(key, requestHeaders, body) {
  const headers = new Headers(requestHeaders);
  const id = headers.get("webhook-id"), timestamp = headers.get("webhook-timestamp");
  if (!(Math.abs(Date.now() / 1000 - Number(timestamp)) <= 300)) return false;
  const mac = createHmac("sha256", Buffer.from(key.replace(/^whsec_/, ""), "base64"));
  const expected = Buffer.from("v1," + mac.update(id + "." + timestamp + ".").update(Buffer.from(body)).digest("base64"));
  const signatures = (headers.get("webhook-signature") ?? "").split(" ").map((s) => Buffer.from(s));
  return signatures.some((s) => s.length === expected.length && timingSafeEqual(s, expected));
}
`,
  Python: `import base64, hmac, time

def verify(key: str, headers, body: bytes) -> bool:
    timestamp = headers.get("webhook-timestamp", "")
    if not timestamp.isdecimal() or abs(time.time() - float(timestamp)) > 300:
        return False
    content = f"{headers.get('webhook-id', '')}.{timestamp}.".encode() + body
    secret = base64.b64decode(key.removeprefix("whsec_") + "==")
    expected = b"v1," + base64.b64encode(hmac.digest(secret, content, "sha256"))
    signatures = headers.get("webhook-signature", "").split()
    return any(hmac.compare_digest(expected, s.encode()) for s in signatures)
`,
};

/** @param {string} text */
const code = (text) => h("code", {}, text);

export function verifyPage() {
  return [
    pageHead({ title: "Verifying signatures", below: "Anybody can send a request to your URL. Its signature shows that it is from us, and unchanged." }),
    h("div", { class: "columns" },
      card("What to do", null,
        h("ol", { class: "steps" },
          h("li", {}, "Copy the signing key from the endpoint's page, and keep it as you would a password."),
          h("li", {}, "Verify the body exactly as it arrived, before you parse it."),
          h("li", {}, "Refuse a request that is more than five minutes old."),
          h("li", {}, "Ignore a message whose ID you have handled. One can arrive twice.")),
        h("p", { class: "muted" }, "Any library for Standard Webhooks checks the signature and the age for you, and so does the code below. ",
          "A key that starts with ", code("whpk_"), " is for Ed25519, and needs such a library.")),
      card("The headers", null, h("div", { class: "spread" }, facts({
        "webhook-id": "The message's ID. A retry has the same one.",
        "webhook-timestamp": "When the request was sent, in seconds since 1970.",
        "webhook-signature": [code("v1,"), " and the HMAC-SHA256 of ", code("id.timestamp.body"), " in base64. After a rotation there are several, with a space between."],
      })))),
    h("div", { class: "stack source" }, Object.entries(snippets).map(([language, text]) =>
      card(language, copyButton(`the code for ${language}`, text), codeBox(`Code for ${language}`, text)))),
  ];
}
