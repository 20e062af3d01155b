// All of a customer's messages, also those that no endpoint got, and one of them.

import { getMessage, listDeliveries, listEndpoints, listEventTypes, listMessages } from "../api.js";
import { payloadCard } from "../code.js";
import { h } from "../dom.js";
import { exactTime, number, titleOf } from "../format.js";
import { live } from "../live.js";
import { card, chips, emptyState, facts, labelOf, outcomes, pageHead, table, toneOf } from "../widgets.js";
import { deliveryTable } from "./deliveries.js";
import { backTo, commonControls, listPage } from "./list.js";

const path = "#/messages";

/** @param {Visit} visit */
export async function messagesPage(visit) {
  return listPage(visit, {
    path, title: "Messages", below: "All that we have had for you, whether or not an endpoint got it.", whenEmpty: "Each one will be listed here.",
    catalog: await listEventTypes(), controls: commonControls(visit.query), load: listMessages,
    draw: (messages) => h("div", { class: "deliveries messages" }, table("Messages", ["Event", "Deliveries", "Tags", "Created"], messages.map(row))),
  });
}

/** @param {Message} m */
function row(m) {
  const badges = outcomes.filter((of) => m.outcomes[of] > 0).map((of) => h("span", { class: `badge ${toneOf(of)}` }, `${number(m.outcomes[of])} ${labelOf(of).toLowerCase()}`));
  return [
    [h("a", { class: "name clip", href: `${path}/${encodeURIComponent(m.id)}` }, titleOf(m)), h("code", { class: "muted clip" }, m.eventId ?? m.id)],
    badges.length > 0 ? h("span", { class: "chips" }, badges) : h("span", { class: "muted" }, "None on record"),
    m.tags ? chips(m.tags) : "None",
    exactTime(m.timestamp),
  ];
}

/** @param {Visit} visit */
export async function messagePage({ signal, params: [id] }) {
  const [message, endpoints] = await Promise.all([getMessage(id), listEndpoints()]);
  const sent = live(signal, () => listDeliveries({ msg_id: message.id, limit: 250 }), ({ data }) => (data.length > 0 ? deliveryTable(data, endpoints)
    : emptyState("No endpoint has a record of it", "None asked for it at the time, or the record is too old. An endpoint's page can send it the messages that it has missed.")));
  return [
    pageHead({ title: titleOf(message), back: ["Messages", backTo(path)] }),
    h("div", { class: "flush" }, card("Deliveries", null, sent.element)),
    h("div", { class: "columns uneven" },
      card("Message", null, facts({
        "Message ID": h("code", {}, message.id),
        "Event ID": message.eventId && h("code", {}, message.eventId),
        Channels: message.channels && chips(message.channels),
        Tags: message.tags && chips(message.tags),
        Created: exactTime(message.timestamp),
      })),
      payloadCard(message)),
  ];
}
