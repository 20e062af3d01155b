// A customer's way through the pages.

import { expect } from "@playwright/test";
import { Webhook } from "svix";
import { deliveries, follow, heading, inspect, open, press, state, svix, test } from "./fixtures.js";

test("adds an endpoint, sees it fail, reads why, repairs it, recovers and rotates its key", { tag: "@short" }, async ({ page, context, acme }) => {
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  await open(page, await acme.link());
  await expect(page.getByRole("banner")).toContainText("Tidewater");
  await expect(page.getByRole("banner")).toContainText("Acme Ltd");
  await expect(page.getByText("No endpoints yet")).toBeVisible();
  expect(page.url()).not.toContain("token");
  await inspect(page);

  await test.step("add an endpoint with the wrong path", async () => {
    await follow(page, "Add endpoint");
    await page.getByLabel("URL").fill(acme.url.replace("/hook", "/wrong"));
    await page.getByLabel("Description").fill("Shop");
    await page.getByLabel("Only the ones I choose").check();
    await page.getByLabel("order.created").check();
    await press(page, "Add a header");
    await page.getByLabel("Header name").fill("X-Plan");
    await page.getByLabel("Header value").fill("gold");
    await inspect(page);
    await press(page, "Add endpoint");
    await expect(heading(page)).toHaveText("Shop");
    await expect(state(page)).toHaveText("Ready");
    await inspect(page);
  });

  const ids = [await acme.send(), await acme.send(), await acme.send()];
  await acme.send({ eventType: "order.paid" });
  await test.step("watch it fail, and read why", async () => {
    await expect(state(page)).toHaveText("Failing");
    await expect(page.locator(".callout")).toContainText("The endpoint answered 404 Not Found.Check the path in the URL");
    await expect(deliveries(page)).toHaveText(ids.toReversed().map((id) => new RegExp(`${id}Failed404`)));
    await expect(page.locator(".tiles")).toContainText("Failed3");
    await page.getByLabel("Time shown").selectOption("Last hour");
    await expect(page.locator(".legend")).toContainText("Failed 3");
    await inspect(page);
    await follow(page, "Endpoints");
    await expect(page.getByRole("row", { name: /Shop/ })).toContainText("FailingThe endpoint answered 404");
    await inspect(page);
    await follow(page, "Shop");
    await follow(page, "order.created");
    await expect(page.getByLabel("Response to attempt 1")).toHaveText("Cannot POST /wrong");
    await expect(page.getByLabel("Payload", { exact: true })).toHaveText('{\n  "total": 250\n}');
    await inspect(page);
    await follow(page, "Shop");
  });

  await test.step("repair it, and send a test", async () => {
    await follow(page, "Edit");
    await page.getByLabel("URL").fill(acme.url);
    await press(page, "Save");
    await expect(state(page)).toHaveText("Ready");
    await press(page, "Send a test");
    await press(page, "Send");
    await expect(page.getByRole("dialog")).toContainText("Delivered. The endpoint answered 200.");
    await inspect(page);
    await follow(page, "See what was sent");
    await expect(page.getByLabel("Payload", { exact: true })).toContainText("This is a test.");
    await expect(page.locator("main")).not.toContainText(/namespace|subscription|outhook/i);
    await follow(page, "Shop");
    await expect(state(page)).toHaveText("Healthy");
    expect(acme.accepted[0].headers["x-plan"]).toBe("gold");
  });

  await test.step("send everything that failed, and what waits for a retry", async () => {
    acme.answer = { status: 503 };
    ids.push(await acme.send());
    await expect(deliveries(page).first()).toContainText("RetryingNext try in");
    acme.answer = { status: 200 };
    await press(page, "Resend failed…");
    await expect(page.getByRole("dialog")).toContainText("That is 4 messages.");
    await inspect(page);
    await press(page, "Resend");
    await expect(page.getByText("4 of 4 delivered.")).toBeVisible();
    expect(acme.accepted.slice(1).map(({ headers }) => headers["webhook-id"]).sort()).toEqual(ids.toSorted());
    await expect(page.locator(".legend")).toContainText("Delivered 4Waiting 0Retrying 0Failed 0");
    await inspect(page);
    await press(page, "Resend failed…");
    await press(page, "Resend");
    await expect(page.getByRole("alert")).toHaveText("There is nothing to resend from that time.");
    await press(page, "Cancel");
  });

  await test.step("rotate the key", async () => {
    const key = page.locator("#key");
    await press(page, "Copy key");
    await expect(page.getByText("Copied.")).toBeVisible();
    await expect(key).not.toContainText("whsec_");
    const old = await page.evaluate(() => navigator.clipboard.readText());
    await press(page, "Reveal");
    await expect(key).toHaveText(old);
    await press(page, "Rotate…");
    await inspect(page);
    await press(page, "Rotate key");
    await expect(key).not.toHaveText(old);
    const keys = [old, await key.innerText()];
    await expect(async () => {
      const id = await acme.send();
      await expect.poll(() => acme.accepted.at(-1)?.headers["webhook-id"]).toBe(id);
      const [{ body, headers }] = acme.accepted.slice(-1);
      for (const one of keys) new Webhook(one).verify(body, headers);
    }).toPass();
  });
});

test("pauses, resumes and deletes an endpoint", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await press(page, "Pause");
  await expect(state(page)).toHaveText("Paused");
  await acme.send();
  await expect(page.locator(".tiles")).toContainText("Backlog1");
  await follow(page, "order.created");
  await expect(page.locator(".callout")).toContainText("This message waits");
  await inspect(page);
  expect(acme.requests).toEqual([]);

  acme.answer = { status: 410 };
  await page.goBack();
  await press(page, "Resume");
  await expect(state(page)).toHaveText("Stopped");
  await expect(page.locator(".callout")).toContainText("We have stopped sending. The endpoint answered 410 Gone.");
  await inspect(page);
  acme.answer = { status: 200 };
  await acme.send();
  await press(page, "Resume");
  await expect(state(page)).toHaveText("Healthy");

  await press(page, "Delete");
  await inspect(page);
  await press(page, "Delete endpoint");
  await expect(page.getByText("No endpoints yet")).toBeVisible();
  expect((await svix.endpoint.list(acme.id)).data).toEqual([]);
});

test("filters and pages the deliveries, which refresh by themselves", async ({ page, acme }) => {
  await acme.addEndpoint("Shop");
  await acme.addEndpoint("Books", { url: acme.url.replace("/hook", "/wrong"), eventTypes: ["order.paid"] });
  await open(page, await acme.link(), "#/deliveries");
  await expect(page.getByText("No deliveries yet")).toBeVisible();
  const paid = await acme.send({ eventType: "order.paid", eventId: "Invoice.7" });
  await expect(deliveries(page)).toHaveCount(2);
  for (let i = 0; i < 26; i++) await acme.send({ eventId: `n${i}` });
  await expect(deliveries(page).first()).toContainText("n25Delivered");
  await expect(deliveries(page)).toHaveCount(25);
  await inspect(page);

  await press(page, "Older");
  await expect(deliveries(page)).toHaveText([/n0/, /Invoice.7/, /Invoice.7/]);
  await follow(page, "order.paid");
  await expect(heading(page)).toHaveText("order.paid");
  await page.goBack();
  await expect(deliveries(page)).toHaveCount(3);
  await press(page, "Newer");
  await expect(deliveries(page)).toHaveCount(25);

  // The browser is five and a half hours ahead of UTC.
  const local = (/** @type {number} */ minutes) => new Date(Date.now() + (330 + minutes) * 60_000).toISOString().slice(0, 16);
  /** @type {[label: string, value: string, rows: number][]} */
  const filters = [
    ["Endpoint", "Books", 1], ["Outcome", "Failed", 1], ["Outcome", "Retrying", 0], ["Event type", "order.paid", 2], ["Event type", "no such <type>", 0],
    ["Message or event ID", paid, 2], ["Message or event ID", " n7 ", 1], ["Message or event ID", "nothing", 0], ["Created from", local(2), 0], ["Created before", local(-30), 0],
  ];
  for (const [label, value, rows] of filters) {
    const control = page.getByLabel(label, { exact: true });
    if (["Endpoint", "Outcome"].includes(label)) await control.selectOption(value);
    else await control.fill(value).then(() => control.press("Enter"));
    await expect(rows ? deliveries(page) : page.getByText("No deliveries match"), `${label}: ${value}`).toHaveCount(rows || 1);
    await (rows ? follow(page, "Deliveries") : press(page, "Clear the filter"));
    await expect(deliveries(page)).toHaveCount(25);
  }
  await page.getByLabel("Created from").fill(local(-30));
  await page.getByLabel("Created before").fill(local(2));
  await page.getByLabel("Endpoint").selectOption("Books");
  await expect(deliveries(page)).toHaveCount(1);
  await page.reload();
  await expect(deliveries(page)).toHaveText([/Failed/]);
});

test("shows a delivery's attempts and its next retry, and resends it", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  acme.answer = { status: 503, body: "warming up" };
  await open(page, await acme.link(), `#/endpoints/${id}/deliveries/${await acme.send()}`);
  const steps = page.getByRole("list", { name: "Attempts" }).getByRole("listitem");
  await expect(steps).toHaveText([/Next retry in \d hours/, /answered 503 Service Unavailable.*seems to be down.*warming up.*Attempt 1 ·/]);
  await inspect(page);
  acme.answer = { status: 200 };
  await press(page, "Resend");
  await expect(state(page)).toHaveText("Delivered");
  await expect(steps).toHaveText([/answered 200.*Attempt 2, resent by hand/, /Attempt 1/]);
  await expect(page.getByRole("button", { name: "Resend" })).toBeFocused();
});

test("edits headers and event types, and keeps what it cannot show", async ({ page, acme }) => {
  const headers = { Authorization: "Bearer hunter2", "X-Api-Key": "old", "X-Plan": "gold", "X-Gone": "soon" };
  const id = await acme.addEndpoint("Shop", { headers, eventTypes: ["order.*"], throttleRate: 50, metadata: { a: "b" } });
  await open(page, await acme.link(), `#/endpoints/${id}/edit`);
  await expect(page.getByLabel("Value of X-Plan")).toHaveValue("gold");
  await expect(page.getByLabel("Value of Authorization")).toHaveValue("");
  await page.getByLabel("Value of X-Api-Key").fill("new");
  await press(page, "Remove X-Gone");
  await page.getByLabel("Search the event types").fill("SHELF3");
  await expect(page.getByRole("checkbox")).toHaveCount(1);
  await page.getByRole("checkbox").check();
  await press(page, "Save");
  await expect(heading(page)).toHaveText("Shop");
  expect(await svix.endpoint.get(acme.id, id)).toMatchObject({ eventTypes: ["order.*", "stock.shelf3"], throttleRate: 50, metadata: { a: "b" } });

  await press(page, "Send a test");
  await page.getByRole("dialog").getByLabel("Message").selectOption("An example of order.created");
  await press(page, "Send");
  await expect(page.getByRole("dialog")).toContainText("Delivered.");
  expect(acme.accepted).toMatchObject([{ body: '{"total":99}', headers: { authorization: "Bearer hunter2", "x-api-key": "new", "x-plan": "gold" } }]);
  expect(acme.accepted[0].headers).not.toHaveProperty("x-gone");
});

test("shows the event types", async ({ page, acme }) => {
  await open(page, await acme.link(), "#/events");
  await page.getByText("order.created").click();
  await expect(page.getByLabel("Example")).toContainText('"total": 99');
  await expect(page.getByLabel("JSON Schema")).toContainText('"type": "number"');
  await inspect(page);
  await page.getByLabel("Search the event types").fill("payment");
  await expect(page.locator("summary:visible")).toHaveText([/order.paid/]);
});

test("can be used by keyboard alone", async ({ page, acme }) => {
  /** @param {import("@playwright/test").Locator} target */
  async function tabTo(target) {
    await expect(target).toBeEnabled();
    for (let i = 0; i < 30 && !(await target.evaluate((element) => element === document.activeElement)); i++) await page.keyboard.press("Tab");
    await expect(target).toBeFocused();
  }
  /** @param {"link" | "button"} role @param {string} name */
  const enter = (role, name) => tabTo(page.getByRole(role, { name, exact: true })).then(() => page.keyboard.press("Enter"));

  await open(page, await acme.link());
  await enter("link", "Add endpoint");
  await expect(page.getByRole("heading", { name: "Add endpoint" })).toBeFocused();
  await tabTo(page.getByLabel("URL"));
  await page.keyboard.type(`${acme.url}\n`);
  await enter("button", "Send a test");
  await enter("button", "Send");
  // That draws the button behind the dialog again.
  await expect(state(page)).toHaveText("Healthy");
  await page.keyboard.press("Escape");
  await expect(page.getByRole("button", { name: "Send a test" })).toBeFocused();
  await enter("button", "Pause");
  await expect(page.getByRole("button", { name: "Resume" })).toBeFocused();
});
