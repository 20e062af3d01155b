// The event types that all tests share.

import { svix } from "./fixtures.js";

/** It shows as an element, or opens a dialog, wherever it is taken for markup. */
export const markup = `"'></td></pre><img src=x onerror=alert(1)><script>alert(2)</script><b id=injected>&amp;`;

export default async function createCatalog() {
  const schema = { type: "object", properties: { total: { type: "number" } }, examples: [{ total: 99 }] };
  await svix.eventType.create({ name: "order.created", description: "A shopper has placed an order.", groupName: "Orders", schemas: { 1: schema } });
  await svix.eventType.create({ name: "order.paid", description: "Its payment has cleared.", groupName: "Orders" });
  await svix.eventType.create({
    name: "markup/a:b", description: markup, groupName: markup, deprecated: true, schemas: { 1: { description: markup, examples: [{ [markup]: markup }] } },
  });
  for (let i = 0; i < 9; i++) await svix.eventType.create({ name: `stock.shelf${i}`, description: "A shelf is empty." });
}
