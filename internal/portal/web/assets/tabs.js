// Lets a link open in a new tab. The token is in no link, so that a link which is copied opens nothing.

import { framed, linkText, useLink } from "./link.js";

/** Only tabs of this site hear it. An iframe in another site has a channel of its own. */
const channel = new BroadcastChannel(`link:${location.pathname}`);

/** The link that the user may be opening in a new tab. Another tab may be another customer's, so only this one answers for it. */
let offered = { hash: "", until: 0 };

/** @param {MouseEvent} event */
function offer(event) {
  const hash = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
  const opensTab = event.type === "auxclick" ? event.button === 1 : event.ctrlKey || event.metaKey || event.shiftKey;
  if (!hash || !hash.startsWith("#/") || !(opensTab || event.type === "contextmenu")) return;
  if (framed && event.type !== "contextmenu") {
    event.preventDefault();
    open(`#${linkText}&${new URLSearchParams({ at: hash })}`, "_blank", "noopener");
  } else {
    offered = { hash, until: Date.now() + 30_000 };
    channel.postMessage({ offering: true });
  }
}

/** Offers this tab's link to the tabs that it opens, and asks for one if it has none. */
export async function shareLink() {
  for (const type of /** @type {const} */ (["click", "auxclick", "contextmenu"])) addEventListener(type, offer);
  const asking = linkText ? "" : crypto.getRandomValues(new Uint32Array(2)).join();
  await new Promise((resolve) => {
    channel.onmessage = ({ data }) => {
      if (data.offering) {
        offered = { hash: "", until: 0 };
      } else if (data.hash === offered.hash && Date.now() < offered.until) {
        offered = { hash: "", until: 0 };
        channel.postMessage({ answering: data.asking, link: linkText });
      } else if (data.answering === asking && !linkText) {
        resolve(useLink(data.link));
      }
    };
    if (asking) channel.postMessage({ asking, hash: location.hash });
    setTimeout(resolve, asking ? 1000 : 0);
  });
}
