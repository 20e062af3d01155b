// What each test starts with. test/integration/pages_test.go runs the operator and the portal, and says where they are.

import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { text } from "node:stream/consumers";
import { AxeBuilder } from "@axe-core/playwright";
import { test as base, expect } from "@playwright/test";
import { Svix } from "svix";

/** @import { Page } from "@playwright/test" */
/** @import { AppPortalAccessIn } from "svix" */

/** @param {string} name */
export function setting(name) {
  const value = process.env[name];
  if (!value) throw new Error(`${name} is not set: run these tests with make test-browser`);
  return value;
}

/** The owner's application. */
export const svix = new Svix(setting("API_KEY"), { serverUrl: `${setting("PORTAL_URL")}/namespaces/${setting("NAMESPACE")}` });

/** @param {string[]} args @param {string} [input] */
export const kubectl = (args, input) => execFileSync("kubectl", [...args, "-n", setting("NAMESPACE")], { encoding: "utf8", input }).trim();

/**
 * Serves on loopback, and returns the port.
 * @param {http.Server} server
 */
export async function listen(server, port = 0) {
  await once(server.unref().listen(port, "127.0.0.1"), "listening");
  return /** @type {import("node:net").AddressInfo} */ (server.address()).port;
}

/** A customer, with a server that answers 200 at /hook unless it is told otherwise, and 404 elsewhere. */
export class Customer {
  id = `customer-${randomUUID()}`;
  url = "";
  /** @type {{status: number, body?: string, headers?: Record<string, string>}} */
  answer = { status: 200 };
  /** @type {{status: number, headers: Record<string, string>, body: string}[]} */
  requests = [];

  /** @param {string} name */
  static async named(name) {
    const c = new Customer();
    const port = await listen(http.createServer(async (request, response) => {
      const { status, body, headers } = request.url?.startsWith("/hook") ? c.answer : { status: 404, body: `Cannot POST ${request.url}`, headers: {} };
      c.requests.push({ status, headers: /** @type {Record<string, string>} */ (request.headers), body: await text(request) });
      response.writeHead(status, headers).end(body);
    }));
    c.url = `http://127.0.0.1:${port}/hook`;
    await svix.application.create({ name, uid: c.id });
    return c;
  }

  get accepted() {
    return this.requests.filter(({ status }) => status === 200);
  }

  /** @param {AppPortalAccessIn} options */
  async link(options = {}) {
    return (await svix.authentication.appPortalAccess(this.id, options)).url;
  }

  /** @param {string} description @param {Partial<import("svix").EndpointIn>} fields */
  async addEndpoint(description, fields = {}) {
    return (await svix.endpoint.create(this.id, { url: this.url, description, ...fields })).id;
  }

  /** @param {Partial<import("svix").MessageIn>} fields */
  async send(fields = {}) {
    return (await svix.message.create(this.id, { eventType: "order.created", payload: { total: 250 }, ...fields })).id;
  }
}

/**
 * Returns a list that grows by whatever a page must never do.
 * @param {Page} page
 * @param {string[]} hosts The sites that may be asked besides the portal.
 */
export function watch(page, hosts = []) {
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(`threw ${error.stack}`));
  page.on("dialog", (dialog) => {
    faults.push(`opened a dialog: ${dialog.message()}`);
    dialog.dismiss();
  });
  page.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource")) faults.push(`logged ${message.text()}`);
  });
  page.on("request", (request) => {
    const url = new URL(request.url());
    // The browser's own icon of a date is a data: URL.
    if (url.protocol !== "data:" && ![setting("PORTAL_URL"), ...hosts].includes(url.origin)) faults.push(`asked another host: ${url}`);
    if (`${url.pathname}${url.search}${request.headers().referer}`.includes("portal_")) faults.push(`gave its token away: ${url}`);
    if (url.pathname.includes("/api/") && request.headers().referer) faults.push(`sent a Referer to ${url}`);
  });
  return faults;
}

export const test = base.extend(/** @type {import("@playwright/test").Fixtures<{acme: Customer}, {}, {page: Page}>} */ ({
  page: async ({ page }, use) => {
    const faults = watch(page);
    await use(page);
    expect(faults).toEqual([]);
  },
  // Playwright needs the pattern, even if it is empty.
  // eslint-disable-next-line no-empty-pattern
  acme: async ({}, use) => use(await Customer.named("Acme Ltd")),
}));

const clusterTerms = /kube|namespace|subscription|tenant|cluster|operator|\bpods?\b|\bsecrets? "|spec\.|\.svc\b|Webhook[A-Z]|DeadLetter/i;

/**
 * Checks what must hold of every page as it now is, in both themes and at the width of a phone too.
 * @param {Page} page
 */
export async function inspect(page) {
  await expect(page.getByText("Loading…")).toHaveCount(0);
  expect((await page.locator("body").innerText()).replace(/webhooks/gi, "")).not.toMatch(clusterTerms);
  for (const [width, colorScheme] of /** @type {const} */ ([[320, "dark"], [360, "light"], [1280, "light"]])) {
    await page.setViewportSize({ width, height: 900 });
    await page.emulateMedia({ colorScheme });
    const tooWide = await page.locator("html, dialog").evaluateAll((all) => all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.tagName));
    expect(tooWide, `at ${width} pixels`).toEqual([]);
    if (width === 360) continue;
    const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze();
    expect(violations.map(({ id, nodes }) => `${id}: ${nodes.map((node) => `${node.html.slice(0, 200)} ${node.failureSummary}`)}`)).toEqual([]);
  }
}

/** @param {Page} page @param {string} name */
export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

/** @param {Page} page @param {string} name */
export const follow = (page, name) => page.getByRole("link", { name, exact: true }).first().click();

/** @param {Page} page */
export const heading = (page) => page.getByRole("heading", { level: 1 });

/** @param {Page} page */
export const state = (page) => page.locator(".title .badge");

/** @param {Page} page */
export const deliveries = (page) => page.getByRole("table", { name: "Deliveries" }).locator("tbody tr");

/**
 * Opens a link, and goes on to an address within the pages.
 * @param {Page} page @param {string} link @param {string} [hash]
 */
export async function open(page, link, hash) {
  await page.goto(link);
  await expect(heading(page)).toHaveText("Endpoints");
  if (hash) await page.goto(link.replace(/#.*/, hash));
}
