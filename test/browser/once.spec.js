// Nothing is sent twice, and nothing is undone, however the customer clicks and whatever gets lost.
import { expect } from "@playwright/test";
import { follow, heading, open, press, state, svix, test } from "./fixtures.js";

/**
 * Lets the next requests of a method reach the portal, and loses their answers.
 * @param {import("@playwright/test").Page} page @param {string} path @param {number} times
 */
const loseAnswers = (page, path, times) => page.route(path, async (route) => {
  if (route.request().method() === "GET" || times-- <= 0) return route.continue();
  await route.fetch();
  return route.abort();
});

/** Clicks twice on one spot, whatever is there by then. @param {import("@playwright/test").Locator} button @param {number} gap */
async function doubleClick(button, gap) {
  await button.hover();
  for (const wait of [gap, 0]) {
    await button.page().mouse.down();
    await button.page().mouse.up();
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

test("resends once for a double click, and not at all if the message has arrived since it was shown", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  const message = await acme.send();
  await open(page, await acme.link(), `#/endpoints/${id}/deliveries/${message}`);
  await expect(state(page)).toHaveText("Delivered");
  for (const [i, gap] of [50, 700].entries()) {
    await expect(page.getByRole("button", { name: "Resend" })).toBeEnabled();
    await doubleClick(page.getByRole("button", { name: "Resend" }), gap);
    await expect(page.locator(".timeline li.good")).toHaveCount(i + 2);
  }

  await page.route("**/delivery/*", (route) => route.abort());
  await svix.messageAttempt.resend(acme.id, message, id);
  await expect.poll(async () => (await svix.messageAttempt.listByMsg(acme.id, message)).data).toHaveLength(4);
  await press(page, "Resend");
  await expect(page.getByText("The message has arrived meanwhile")).toBeVisible();
  const last = await acme.send();
  await expect.poll(() => acme.accepted.at(-1)?.headers["webhook-id"]).toBe(last);
  expect(acme.accepted).toHaveLength(5);
});

test("stays paused after a slow double click", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await open(page, await acme.link(), `#/endpoints/${id}`);
  /** @type {string[]} */
  const changes = [];
  page.on("request", (request) => request.method() === "PATCH" && changes.push(request.postData() ?? ""));
  await doubleClick(page.getByRole("button", { name: "Pause" }), 700);
  await expect(page.getByRole("button", { name: "Resume" })).toBeEnabled();
  expect(changes).toEqual(['{"disabled":true}']);
});

test("saves only what was changed, keeps a hidden header that gets a space, and refuses a stale form", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop", { headers: { Authorization: "Bearer old" } });
  await open(page, await acme.link(), `#/endpoints/${id}/edit`);
  await page.getByLabel("Value of Authorization").fill(" ");
  await page.getByLabel("Channels").fill("eu, a+b");
  const saving = page.waitForRequest((request) => request.method() === "PATCH");
  await press(page, "Save");
  expect((await saving).postDataJSON()).toEqual({ channels: ["eu", "a+b"], headers: {}, deleteHeaders: [], ifRevision: 1 });
  await acme.send({ channels: ["a+b"] });
  await expect.poll(() => acme.accepted.map(({ headers }) => headers.authorization)).toEqual(["Bearer old"]);

  await follow(page, "Edit");
  await page.getByLabel("Description").fill("Stale");
  await svix.endpoint.patch(acme.id, id, { url: `${acme.url}/new` });
  await press(page, "Save");
  await expect(page.getByRole("alert")).toContainText("has been changed since you opened the form");
  expect(await svix.endpoint.get(acme.id, id)).toMatchObject({ url: `${acme.url}/new`, description: "Shop" });
});

test("makes one endpoint of an add whose answers are lost, even if it is corrected or typed again", async ({ page, acme }) => {
  await open(page, await acme.link(), "#/new");
  await loseAnswers(page, "**/endpoint", 2);
  await page.getByLabel("URL").fill(acme.url);
  await press(page, "Add endpoint");
  await expect(page.getByRole("alert")).toContainText("cannot tell whether this has worked");
  await page.getByLabel("Description").fill("Shop");
  await press(page, "Add endpoint");
  await expect(heading(page)).toHaveText("Shop");

  await follow(page, "Endpoints");
  await follow(page, "Add endpoint");
  await page.getByLabel("URL").fill(acme.url);
  await page.getByLabel("Description").fill("Shop");
  await press(page, "Add endpoint");
  await expect(page.getByRole("alert")).toContainText("You have this endpoint already");
  expect((await svix.endpoint.list(acme.id)).data).toHaveLength(1);
});

test("reports a rotation whose answer was lost as done, and says until when the old key signs", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await loseAnswers(page, "**/rotate", 1);
  await press(page, "Rotate…");
  await press(page, "Rotate key");
  await expect(page.locator("#key")).toHaveText(/^whsec_/);
  await expect(page.locator("#key")).toHaveText((await svix.endpoint.getSecret(acme.id, id)).key);
  await expect(page.getByText(/also signed with the key before it, until \d/)).toBeVisible();
  await acme.send();
  await expect.poll(() => acme.accepted.map(({ headers }) => headers["webhook-signature"].split(" ").length)).toEqual([2]);
});

test("goes on with a resend of many after Dismiss, and ends it at Stop", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  acme.answer = { status: 400 };
  for (let i = 0; i < 40; i++) await acme.send();
  await expect.poll(async () => (await svix.endpoint.getStats(acme.id, id)).fail).toBe(40);
  acme.answer = { status: 200 };
  await svix.endpoint.patch(acme.id, id, { throttleRate: 3 });
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await press(page, "Resend failed…");
  await press(page, "Resend");
  await press(page, "Stop");
  await expect(page.getByRole("alert")).toContainText("This has been stopped.");
  const stoppedAt = acme.accepted.length;
  expect(stoppedAt).toBeLessThan(30);
  // New messages take their turns beside any that are still to be resent.
  const later = [await acme.send(), await acme.send(), await acme.send(), await acme.send()];
  await expect.poll(() => acme.accepted.filter(({ headers }) => later.includes(headers["webhook-id"]))).toHaveLength(4);
  expect(acme.accepted.length - later.length).toBeLessThanOrEqual(stoppedAt + 1);

  await svix.endpoint.patch(acme.id, id, { throttleRate: 20 });
  await press(page, "Go on");
  await press(page, "Dismiss");
  await expect.poll(async () => (await svix.endpoint.getStats(acme.id, id)).success).toBe(44);
  expect(acme.accepted).toHaveLength(44);
});
