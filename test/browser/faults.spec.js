// Hostile text, large input, refusals and a server that is away.

import { expect } from "@playwright/test";
import { markup } from "./catalog.js";
import { Customer, deliveries, follow, heading, inspect, kubectl, open, press, setting, state, svix, test } from "./fixtures.js";

test("shows markup in every field as text", async ({ page }) => {
  const customer = await Customer.named(markup);
  customer.answer = { status: 500, body: markup, headers: { "Content-Type": "text/html" } };
  // An answer that repeats a part of the URL or a header's value is masked, so these differ.
  const typed = `${customer.url}/"'><img/src=y/onload=print()>?q=<b/title=bold>`, url = new URL(typed).href;
  const header = `"><b>bold</b>`;
  /** @param {number} times @param {string} [text] */
  async function showsText(times, text = markup) {
    await expect.poll(async () => (await page.locator("body").innerText()).split(text).length - 1).toBe(times);
    await expect(page.locator("body :is(script, b, #injected, img:not(.brand img))")).toHaveCount(0);
    await inspect(page);
  }

  await open(page, await customer.link(), "#/new");
  await page.getByLabel("URL").fill(typed);
  await page.getByLabel("Description").fill(markup);
  await page.getByLabel("Only the ones I choose").check();
  await page.getByLabel("markup/a:b").check();
  await press(page, "Add a header");
  await page.getByLabel("Header name").fill("<b id=injected>");
  await page.getByLabel("Header value").fill(header);
  await press(page, "Add endpoint");
  await expect(page.getByRole("alert")).toHaveText('"<b id=injected>" is not the name of a header.');
  await showsText(2);
  await page.getByLabel("Header name").fill("X-Note");
  await press(page, "Add endpoint");
  await expect(heading(page)).toHaveText(markup);
  await showsText(2, url);
  await press(page, "Delete");
  await showsText(3);
  await press(page, "Cancel");
  await press(page, "Send a test");
  await press(page, "Send");
  await expect(page.getByLabel("Response to attempt 1")).toHaveText(markup);
  await showsText(3);
  await press(page, "Close");
  await follow(page, "Edit");
  await expect(page.getByLabel("Value of X-Note")).toHaveValue(header);
  await expect(page.getByLabel("URL")).toHaveValue(url);

  await customer.send({ eventType: "markup/a:b", payload: { [markup]: markup } });
  await follow(page, "Endpoints");
  await showsText(1, url);
  await follow(page, "Deliveries");
  await follow(page, "markup/a:b");
  // The name, the endpoint, the response, and the payload's key and value without their escaped first character.
  await showsText(5, markup.slice(1));
  await follow(page, "Event types");
  await page.getByText("markup/a:b").click();
  await showsText(8, markup.slice(1));
  await page.goto(page.url().replace(/#.*/, `#/deliveries?${new URLSearchParams({ id: markup, type: markup, endpoint: markup, from: markup })}`));
  await expect(page.getByLabel("Message or event ID")).toHaveValue(markup);
  await showsText(2);
});

test("has a policy under which text cannot become markup, nor a script run", async ({ context, acme }) => {
  const page = await context.newPage();
  await open(page, await acme.link());
  await expect(page.evaluate(() => (document.body.innerHTML = "<b>"))).rejects.toThrow("TrustedHTML");
  await expect(page.addScriptTag({ content: "document.title = 'taken'" })).rejects.toThrow();
  await expect(page.evaluate((url) => fetch(url, { method: "POST", mode: "no-cors" }), acme.url)).rejects.toThrow();
  expect(acme.requests).toEqual([]);
});

test("shows payloads of 256 KiB exactly, and the longest URL and description", async ({ page, context, acme }) => {
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  const id = await acme.addEndpoint("W".repeat(255), { url: `${acme.url}?`.padEnd(2048, "w") });
  const size = 256 << 10;
  const payloads = [
    `"${"x".repeat(size - 2)}"`,
    `[${'{"id":12345678901234567890,"total":1.0,"a":"\\\\\\"{,:"},'.repeat(4800)}{ }]`.padEnd(size),
    `${"[".repeat(60)}${"1,".repeat(size / 2 - 61)}1${"]".repeat(60)}`,
  ].map((payload) => payload.trim());
  const link = await acme.link();
  for (const payload of payloads) {
    const response = await fetch(`${setting("PORTAL_URL")}/namespaces/${setting("NAMESPACE")}/api/v1/app/${acme.id}/msg`, {
      method: "POST", headers: { Authorization: `Bearer ${setting("API_KEY")}` }, body: `{"eventType":"order.paid","eventId":"${String(payload.length).padEnd(256, "e")}","payload":${payload}}`,
    });
    expect(response.status).toBe(202);
    await open(page, link, `#/endpoints/${id}/deliveries/${(await response.json()).id}`);
    const shown = await page.getByLabel("Payload", { exact: true }).textContent();
    expect(shown?.replace(/\s/g, "") === payload.replace(/\s/g, ""), "it shows every character").toBe(true);
    await press(page, "Copy the payload");
    await expect.poll(async () => (await page.evaluate(() => navigator.clipboard.readText())) === payload).toBe(true);
    await inspect(page);
  }
  for (const name of ["W".repeat(255), "Edit", "Endpoints", "Deliveries"]) {
    const before = await page.title();
    await follow(page, name);
    await expect(page).not.toHaveTitle(before);
    await inspect(page);
  }
});

test("says what is wrong with a form beside the field, and keeps what was typed", async ({ page, acme }) => {
  await open(page, await acme.link(), "#/new");
  await page.getByLabel("Description").fill("Shop");
  for (const [url, problem] of [
    ["https://intranet.test/hook", "must be on the public internet"], ["ftp://example.test", "It must be a URL such as"],
  ]) {
    await page.getByLabel("URL").fill(url);
    await press(page, "Add endpoint");
    await expect(page.getByLabel("URL")).toHaveAccessibleErrorMessage(new RegExp(problem));
    await expect(page.getByLabel("URL")).toBeFocused();
  }
  await inspect(page);
  await page.getByLabel("URL").fill(acme.url);
  await press(page, "Add a header");
  await page.getByLabel("Header value").fill("a");
  for (const [name, problem] of [["", "needs a name"], ["Host", "cannot be set"], ["webhook-signature", "belongs to the connection or the signature"]]) {
    await page.getByLabel("Header name").fill(name);
    await press(page, "Add endpoint");
    await expect(page.getByRole("group", { name: "Headers" })).toContainText(problem);
  }
  await press(page, "Remove this header");
  await page.getByLabel("Only the ones I choose").check();
  await press(page, "Add endpoint");
  await expect(page.getByRole("alert")).toHaveText("Choose at least one event type.");
  await page.getByLabel("All events").check();

  await test.step("makes one endpoint although the first answer is lost", async () => {
    await page.route("**/endpoint", async (route) => {
      await route.fetch();
      await route.abort();
    }, { times: 1 });
    await press(page, "Add endpoint");
    await expect(heading(page)).toHaveText("Shop");
    expect((await svix.endpoint.list(acme.id)).data).toHaveLength(1);
  });
});

test("says when it is loading, cannot load or cannot refresh, and carries on", async ({ page, acme }) => {
  await acme.addEndpoint("Shop");
  const proxyError = { status: 502, body: "upstream 10.1.2.3 of outhook-portal.svc is down" };
  /** @type {(value: unknown) => void} */
  let release = () => {};
  const held = new Promise((resolve) => (release = resolve));
  await page.route("**/api/**", (route) => held.then(() => route.fulfill(proxyError)));
  await page.goto(await acme.link());
  await expect(page.getByText("Loading…", { exact: true })).toBeVisible();
  release(null);
  await expect(heading(page)).toHaveText("This page could not be loaded");
  await inspect(page);
  await page.unrouteAll();
  await press(page, "Try again");
  await follow(page, "Deliveries");
  await acme.send();
  await expect(deliveries(page)).toHaveCount(1);

  await page.route("**/api/**", (route) => route.abort());
  await expect(page.getByText("This may be out of date.")).toBeVisible();
  await expect(deliveries(page)).toHaveCount(1);
  await acme.send();
  await page.unrouteAll();
  await expect(deliveries(page)).toHaveCount(2);
  await expect(page.getByText("This may be out of date.")).toHaveCount(0);

  for (const hash of ["#/nowhere", "#/endpoints/%zz"]) {
    await page.goto(page.url().replace(/#.*/, hash));
    await expect(heading(page)).toHaveText("There is nothing here");
    await follow(page, "Go to your endpoints");
    await expect(heading(page)).toHaveText("Endpoints");
  }
});

test("goes on with a recovery whose requests fail, and shows how far it is", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  acme.answer = { status: 400 };
  for (let i = 0; i < 3; i++) await acme.send();
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await expect(deliveries(page)).toHaveText([/Failed/, /Failed/, /Failed/]);
  await press(page, "Pause");
  await expect(state(page)).toHaveText("Paused");
  acme.answer = { status: 200 };
  const answers = [[503, "unavailable"], [429, "rate_limited"], [403, "insufficient_access"]];
  const keys = new Set();
  await page.route("**/recover", (route) => {
    keys.add(route.request().headers()["idempotency-key"]);
    const [status, code] = answers.shift() ?? [];
    return status ? route.fulfill({ status: Number(status), json: { code, detail: "" } }) : route.continue();
  });
  await press(page, "Resend failed…");
  await press(page, "Resend");
  await expect(page.getByRole("alert")).toContainText("Not all are queued. Your link does not allow this.");
  await inspect(page);
  await press(page, "Go on");
  await expect(page.getByText("0 of 3 delivered. 3 on the way.")).toBeVisible();
  expect(keys.size).toBe(1);
  await expect(deliveries(page)).toHaveText(Array(3).fill(/WaitingTo be resent/));
  await follow(page, "Endpoints");
  await follow(page, "Shop");
  await press(page, "Resume");
  await expect(page.getByText("3 of 3 delivered.")).toBeVisible();
  await press(page, "Dismiss");
  await expect(page.getByRole("progressbar")).toHaveCount(0);
});

test("says so when the owner has set a limit or suspended the customer, or their server asks for a pause", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  const overrule = (/** @type {boolean} */ suspend) => kubectl(["apply", "-f-"], JSON.stringify({
    apiVersion: "outhook.dev/v1alpha1", kind: "WebhookTenant", metadata: { name: "overruled" }, spec: { id: acme.id, suspend, maxEndpoints: 1 },
  }));
  overrule(true);
  await open(page, await acme.link());
  await expect(page.getByText("Your account allows 1 endpoint.")).toBeVisible();
  await expect(page.getByRole("link", { name: "Add endpoint" })).toHaveCount(0);
  await page.goto(page.url().replace(/#.*/, `#/endpoints/${id}`));
  await expect(state(page)).toHaveText("On hold");
  await inspect(page);

  acme.answer = { status: 429, headers: { "Retry-After": "3600" } };
  overrule(false);
  await acme.send();
  await expect(state(page)).toHaveText("Slowed down");
  await expect(page.locator(".callout")).toContainText("Sending goes on at");
  await inspect(page);
  acme.answer = { status: 200 };
  await press(page, "Go on now");
  await expect(state(page)).toHaveText("Healthy");
});

test("charts an hour if a day has too many messages, and marks the time whose successes may be gone", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  await page.route("**/outcomes?*", async (route) => {
    if (route.request().url().includes("periods=24")) return route.fulfill({ status: 422, json: { detail: [{ loc: ["query", "since"], msg: "too many" }] } });
    const json = await (await route.fetch()).json();
    json.data[2].failed = json.data[5].delivered = 1;
    return route.fulfill({ json });
  });
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await expect(page.locator(".bars .unsure")).toHaveCount(5);
  await expect(page.getByLabel("Time shown")).toHaveValue("Last hour");
  await page.getByLabel("Time shown").selectOption("Last 24 hours");
  await expect(page.getByRole("alert")).toContainText("Too many.");
});

test("loads its first page in under 150 KB", async ({ page, acme }) => {
  await open(page, await acme.link());
  const sizes = await page.evaluate(() => performance.getEntries().flatMap((entry) => (entry instanceof PerformanceResourceTiming ? entry.transferSize : [])));
  const total = sizes.reduce((sum, size) => sum + size);
  console.log(`the first page takes ${total} bytes in ${sizes.length} requests`);
  expect(Math.min(...sizes)).toBeGreaterThan(0);
  expect(total).toBeLessThan(150_000);
});
