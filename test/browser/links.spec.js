// What a link lets its holder do, and where.

import fs from "node:fs";
import http from "node:http";
import os from "node:os";
import path from "node:path";
import { chromium, expect } from "@playwright/test";
import { launchOptions } from "./chromium.js";
import { Customer, deliveries, follow, heading, inspect, kubectl, listen, open, press, setting, svix, test, watch } from "./fixtures.js";

test("shows a second customer nothing of the first, even in the same tab", async ({ page, acme }) => {
  const globex = await Customer.named("Globex");
  const [id] = [await acme.addEndpoint("Of Acme"), await globex.addEndpoint("Of Globex")];
  const message = await acme.send({ eventId: "acme-1" });
  await globex.send({ eventId: "globex-1" });
  await open(page, await acme.link(), `#/endpoints/${id}`);
  await expect(deliveries(page)).toHaveText([/acme-1/]);

  const link = await globex.link();
  await open(page, link);
  await expect(page.getByRole("banner")).toContainText("Globex");
  await expect(page.locator("tbody tr")).toHaveText([/Of Globex/]);
  await follow(page, "Deliveries");
  await expect(deliveries(page)).toHaveText([/globex-1/]);
  for (const hash of [`#/endpoints/${id}`, `#/endpoints/${id}/edit`, `#/endpoints/${id}/deliveries/${message}`, `#/deliveries?endpoint=${id}&id=${message}`]) {
    await open(page, link, hash);
    await expect(page.getByText(/There is nothing here|No deliveries match/)).toBeVisible();
    await expect(page.locator("body")).not.toContainText(/acme/i);
  }
});

test("shows no action to a read-only link, which the plugin prints", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop", { headers: { "X-Plan": "gold" } });
  acme.answer = { status: 400 };
  const message = await acme.send();
  const link = kubectl(["outhook", "portal", acme.id, "--read-only", `--url=${setting("PORTAL_URL")}`]);
  for (const [hash, shown] of [["", "Shop"], [`#/endpoints/${id}`, "X-Plan"], [`#/endpoints/${id}/deliveries/${message}`, "answered 400"], ["#/new", "does not allow"]]) {
    await open(page, link, hash);
    await expect(page.locator("main")).toContainText(shown);
    await expect(page.getByRole("banner")).toContainText("Read-only");
    await inspect(page);
    await expect(page.getByRole("button", { name: /^(?!Copy the payload)/ })).toHaveCount(0);
    await expect(page.getByRole("link", { name: /Add|Edit/ })).toHaveCount(0);
    await expect(page.locator("main")).not.toContainText(/Signing key|gold/);
  }
});

test("shows only the actions that a link's capabilities and the endpoint allow", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  const capabilities = /** @type {import("svix").AppPortalCapability[]} */ (["ViewBase", "ViewEndpointSecret"]);
  await open(page, await acme.link({ capabilities }), `#/endpoints/${id}`);
  await expect(page.getByRole("button")).toHaveText(["Reveal", "Copy key"]);

  const spec = { tenant: acme.id, url: acme.url, transport: { allowHTTP: true }, signing: { secretRef: { name: "missing" } } };
  kubectl(["apply", "-f-"], JSON.stringify({ apiVersion: "outhook.dev/v1alpha1", kind: "WebhookSubscription", metadata: { name: "from-git" }, spec }));
  await open(page, await acme.link());
  await expect(page.locator("tbody")).toContainText("Delayed");
  await page.goto(page.url().replace(/#.*/, "#/endpoints/from-git"));
  await expect(page.locator(".callout")).toContainText("The fault is on our side.");
  await expect(page.getByText("We manage this endpoint for you.")).toBeVisible();
  await expect(page.getByRole("button")).toHaveCount(0);
  await expect(page.locator("main")).not.toContainText("127.0.0.1");
  await inspect(page);
  kubectl(["annotate", "whsub/from-git", "portal.outhook.dev/shared=true"]);
  await expect(page.getByRole("button")).toHaveText(["Resend failed…"]);
  await expect(page.locator("main")).toContainText(acme.url);
});

test("clears the page by itself once its link is revoked, and takes a new link", async ({ page, acme }) => {
  const id = await acme.addEndpoint("Shop");
  const link = await acme.link();
  await open(page, link, `#/endpoints/${id}`);
  await press(page, "Reveal");
  await expect(page.locator("#key")).toContainText("whsec_");
  await press(page, "Send a test");
  await expect(page.getByRole("dialog")).toBeVisible();
  await svix.authentication.expireAll(acme.id, {});
  await expect(heading(page)).toHaveText("This link has expired");
  await expect(page.locator("body")).not.toContainText(/whsec_|Shop|Acme|Send a test/);
  await inspect(page);

  for (const bad of [link, `${link.slice(0, -9)}%0Aé`]) {
    await page.goto("about:blank");
    await page.goto(bad);
    await expect(heading(page)).toHaveText("This link has expired");
  }
  await open(page, `${await acme.link()}&theme=dark`);
  await expect(page.locator("html")).toHaveCSS("color-scheme", "dark");
});

test("asks for a link if it has none", async ({ page }) => {
  await page.goto(`${setting("PORTAL_URL")}/namespaces/${setting("NAMESPACE")}/portal`);
  await expect(heading(page)).toHaveText("This page needs a link");
  await inspect(page);
});

test("works in an iframe on the allowed site with third-party cookies blocked, and on no other", async ({ acme }) => {
  await acme.addEndpoint("Shop");
  const html = `<!doctype html><iframe src="${await acme.link()}" width="1100" height="900"></iframe>`;
  const site = async (port = 0) => `http://localhost:${await listen(http.createServer((_, res) => res.setHeader("Content-Type", "text/html").end(html)), port)}`;
  const [allowed, other] = [await site(Number(new URL(setting("ALLOWED_SITE")).port)), await site()];
  const profile = fs.mkdtempSync(path.join(os.tmpdir(), "outhook-chromium-"));
  fs.mkdirSync(path.join(profile, "Default"));
  fs.writeFileSync(path.join(profile, "Default/Preferences"), JSON.stringify({ profile: { cookie_controls_mode: 1 } }));
  const context = await chromium.launchPersistentContext(profile, launchOptions);
  try {
    const page = await context.newPage();
    const faults = watch(page, [allowed, other]);
    const frame = page.frameLocator("iframe");
    await page.goto(allowed);
    await frame.getByRole("link", { name: "Shop" }).click();
    const cookie = await frame.locator("body").evaluate(() => {
      document.cookie = "probe=1; SameSite=None; Secure";
      return document.cookie;
    });
    expect(await frame.locator("body").evaluate(() => new Promise((resolve) => resolve(sessionStorage.length)).catch(() => 0)), "it stores no token").toBe(0);
    expect(cookie, "the browser blocks third-party cookies").toBe("");
    await frame.getByRole("button", { name: "Copy key" }).click();
    await expect(frame.getByText("Copied.")).toBeVisible();
    await context.grantPermissions(["clipboard-read"], { origin: allowed });
    expect(await page.evaluate(() => navigator.clipboard.readText())).toMatch(/^whsec_/);
    await frame.getByRole("button", { name: "Send a test" }).click();
    await frame.getByRole("button", { name: "Send", exact: true }).click();
    await expect(frame.getByRole("dialog")).toContainText("Delivered.");
    // The key was copied although this host does not allow the clipboard.
    expect(faults).toEqual([expect.stringContaining("Clipboard API has been blocked")]);

    await page.goto(other);
    await expect.poll(() => faults.join()).toContain("frame-ancestors");
    await expect(frame.getByText("Tidewater")).toHaveCount(0);
  } finally {
    await context.close();
    fs.rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
  }
});
