// The pages say what is so, and are easy to get around in.
import http from "node:http";
import { expect } from "@playwright/test";
import { deliveries, follow, heading, inspect, listen, open, press, setting, state, svix, test } from "./fixtures.js";

test("does not take a list that cannot be read for an empty one", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await page.route(/\/(delivery|message|outcomes)\?/, (route) => route.fulfill({ status: 503, json: { code: "unavailable", detail: "" } }));
  for (const hash of ["#/deliveries", "#/messages", `#/endpoints/${id}`]) {
    await open(page, await acme.link(), hash);
    await expect(page.getByRole("alert").first()).toContainText("Something went wrong on our side.");
    await expect(page.getByText(/^No (deliveries|messages)/)).toHaveCount(0);
  }
});

test("shows settings and a key that are changed elsewhere", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await press(page, "Reveal");
  await expect(page.locator("#key")).toHaveText(/^whsec_/);
  await svix.endpoint.rotateSecret(acme.id, id);
  await svix.endpoint.setHeaders(acme.id, id, { headers: { "X-Elsewhere": "1" } });
  await svix.endpoint.patch(acme.id, id, { channels: ["north"] });
  await expect(page.locator("#key")).toHaveText((await svix.endpoint.getSecret(acme.id, id)).key);
  await expect(page.locator("section", { hasText: "Settings" })).toContainText(/north.*X-Elsewhere/);
});

test("counts each message as soon as it lists it, a failed test as none, and an erased one as failed", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  acme.answer = { status: 400 };
  await svix.endpoint.sendExample(acme.id, id, { eventType: "outhook.test" });
  await expect.poll(() => acme.requests).toHaveLength(1);
  await svix.endpoint.patch(acme.id, id, { disabled: true });
  await svix.message.expungeContent(acme.id, await acme.send());
  await svix.endpoint.patch(acme.id, id, { disabled: false });
  acme.answer = { status: 200 };
  await page.clock.install();
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await expect(page.locator(".legend")).toHaveText("Delivered 0Waiting 0Retrying 0Failed 1");
  await expect(page.locator(".tiles")).toContainText("Failed1");
  // By now the chart asks only every half minute by itself.
  for (let i = 0; i < 6; i++) await Promise.all([page.waitForResponse(/\/outcomes/), page.clock.runFor(30_000)]);
  for (let i = 0; i < 3; i++) await acme.send();
  await expect(deliveries(page).filter({ hasText: "Delivered" })).toHaveCount(3);
  await expect(page.locator(".legend")).toContainText("Delivered 3", { timeout: 10_000 });
  await follow(page, "Endpoints");
  await expect(page.getByRole("row", { name: /Shop/ })).toContainText("Healthy1 message not delivered");
});

test("says that a retry is due once its time has passed", async ({ page, acme }) => {
  await acme.addEndpoint("Shop");
  acme.answer = { status: 503 };
  await acme.send();
  await page.route(/\/delivery\?/, async (route) => {
    const json = await (await route.fetch()).json();
    for (const delivery of json.data) delivery.nextAttempt &&= "2020-01-01T00:00:00Z";
    await route.fulfill({ json });
  });
  await open(page, await acme.link(), "#/deliveries");
  await expect(deliveries(page)).toHaveText([/Next try is due/]);
  await expect(page.getByText(/Times are in your own zone, Asia\//)).toBeVisible();
  await expect(page.getByLabel("Created from")).toBeVisible();
});

test("says why a test waits, and puts an error at its own header", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop", { headers: { "X-First": "1" } });
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await press(page, "Send a test");
  await svix.endpoint.patch(acme.id, id, { disabled: true });
  await press(page, "Send");
  await expect(page.getByRole("dialog")).toContainText("This endpoint is paused.");
  await press(page, "Close");

  await follow(page, "Edit");
  await press(page, "Add a header");
  await page.getByLabel("Header name").last().fill("Host");
  await page.getByLabel("Header value").fill("a");
  await press(page, "Save");
  await expect(page.locator(".header-row").last().getByRole("alert")).toContainText('"Host" cannot be set');
  await expect(page.getByLabel("Header name").last()).toBeFocused();
});

test("lists the messages that no endpoint got, finds them by tag, and sends them when asked", async ({ page, acme }) => {
  const missed = [await acme.send({ tags: ["eu"] }), await acme.send({ payload: {}, transformationsParams: { rawPayload: '<a href="x">b c</a>' } })];
  const id = await acme.addEndpoint("Shop");
  await acme.send();
  await open(page, await acme.link(), "#/messages");
  const rows = page.getByRole("table", { name: "Messages" }).locator("tbody tr");
  await expect(rows).toHaveText([/1 delivered/, /None on record/, /None on recordeu/]);
  await inspect(page);
  await rows.nth(1).getByRole("link").click();
  await expect(page.getByLabel("Payload", { exact: true })).toHaveText('<a href="x">b c</a>');
  await inspect(page);

  await follow(page, "Endpoints");
  await follow(page, "Shop");
  await press(page, "Send missed…");
  await inspect(page);
  await press(page, "Send");
  await expect(page.getByText("2 missed messages queued.")).toBeVisible();
  await expect.poll(() => acme.accepted.slice(1).map(({ headers }) => headers["webhook-id"]).sort()).toEqual(missed.toSorted());

  await page.goto(page.url().replace(/#.*/, `#/deliveries?endpoint=${id}`));
  await page.getByLabel("Tag").fill("eu");
  await page.getByLabel("Tag").blur();
  await expect(deliveries(page)).toHaveText([new RegExp(missed[0])]);
  await follow(page, "order.created");
  await page.locator("a.back").click();
  await expect(page.getByLabel("Tag")).toHaveValue("eu");
});

test("opens a link in a new tab, and gives the token to no other tab", async ({ page, context, acme }) => {
  await acme.addEndpoint("Shop");
  await open(page, await acme.link());
  const [tab] = await Promise.all([context.waitForEvent("page"), page.getByRole("link", { name: "Shop" }).click({ button: "middle" })]);
  await expect(heading(tab)).toHaveText("Shop");
  const stranger = await context.newPage();
  await stranger.goto(tab.url());
  await expect(heading(stranger)).toHaveText("This page needs a link");
});

test("keeps notices and dialogs on the screen in a tall iframe, and opens its links in a new tab", async ({ page, context, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await acme.send();
  const html = `<!doctype html><iframe src="${await acme.link()}&at=${encodeURIComponent(`#/endpoints/${id}`)}" allow="clipboard-write" width="1100" height="3000"></iframe>`;
  const server = http.createServer((_, response) => response.setHeader("Content-Type", "text/html").end(html));
  await listen(server, Number(new URL(setting("VENDOR_SITE")).port));
  const host = await context.newPage();
  try {
    await host.setViewportSize({ width: 1200, height: 500 });
    await host.goto(setting("VENDOR_SITE"));
    const frame = host.frameLocator("iframe");
    await expect(frame.locator(".legend")).toBeVisible();
    await frame.getByRole("button", { name: "Copy key" }).evaluate((button) => button.scrollIntoView({ block: "center" }));
    await frame.getByRole("button", { name: "Copy key" }).click();
    expect(await host.evaluate(() => scrollY)).toBeGreaterThan(300);
    await expect(frame.locator("#toast p")).toBeInViewport();
    await frame.getByRole("button", { name: "Rotate…" }).click();
    await expect(frame.getByRole("heading", { name: "Rotate the signing key" })).toBeInViewport();
    await frame.getByRole("button", { name: "Cancel" }).click();
    const [tab] = await Promise.all([context.waitForEvent("page"), frame.getByRole("link", { name: "See all" }).click({ modifiers: ["ControlOrMeta"] })]);
    await expect(deliveries(tab)).toHaveCount(1);
    expect(tab.url()).not.toContain("token");
  } finally {
    await page.close();
    server.close().closeAllConnections();
  }
});

test.describe("in American English", () => {
  test.use({ locale: "en-US" });

  test("wraps neither a time nor a filter's label, and fits long texts on a phone", async ({ page, acme }) => {
    const long = "w".repeat(120);
    const id = await acme.addEndpoint(long, { channels: [long], headers: { [long.slice(60)]: "1" } });
    acme.answer = { status: 503 };
    await acme.send({ eventId: long, tags: [long], channels: [long] });
    await open(page, await acme.link(), "#/deliveries");
    await expect(deliveries(page)).toHaveText([/Retrying/]);
    for (const width of [850, 1024, 1280]) {
      await page.setViewportSize({ width, height: 900 });
      const broken = await page.locator(".filters label, .deliveries td:last-child").evaluateAll((all) => all.filter((element) => {
        const text = document.createRange();
        text.selectNodeContents(element);
        return text.getClientRects().length > 1 || element.scrollWidth > element.clientWidth;
      }).map((element) => element.textContent));
      expect(broken, `at ${width} pixels`).toEqual([]);
    }
    for (const hash of ["#/deliveries", "#/messages", `#/messages/${long}`, `#/endpoints/${id}/deliveries/${long}`, "#/", `#/endpoints/${id}/edit`, `#/endpoints/${id}`]) {
      await page.goto(page.url().replace(/#.*/, hash));
      await inspect(page);
    }
    await expect(state(page)).toHaveText("Failing");
  });
});
