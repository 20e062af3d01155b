// The main way through the pages, in the machine's own Firefox. Playwright drives only its own build of that, so Puppeteer does.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "@playwright/test";
import puppeteer from "puppeteer-core";
import { Customer } from "./fixtures.js";

const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/Applications/Firefox.app/Contents/MacOS"];
const executablePath = ["firefox-esr", "firefox"].flatMap((name) => folders.map((folder) => path.join(folder, name))).find((candidate) => fs.existsSync(candidate));

test("adds an endpoint, tests it and resends a message in Firefox", { tag: "@short" }, async () => {
  const acme = await Customer.named("Acme Ltd");
  // Without names it reaches no other host.
  const browser = await puppeteer.launch({ browser: "firefox", executablePath, extraPrefsFirefox: { "network.dns.disabled": true, "network.proxy.type": 0 } });
  try {
    const page = await browser.newPage();
    /** @type {unknown[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error));
    /** @param {"a" | "button"} tag @param {string} name */
    const click = (tag, name) => page.locator(`::-p-xpath(//${tag}[normalize-space()="${name}"])`).click();
    const text = () => page.$eval("body", (body) => body.innerText.replace(/\s+/g, " "));

    await page.goto(await acme.link());
    await click("a", "Add endpoint");
    await page.locator("form input").fill(acme.url);
    await click("button", "Add endpoint");
    await click("button", "Send a test");
    await click("button", "Send");
    await expect.poll(text).toContain("Delivered. The endpoint answered 200.");
    await click("button", "Close");
    await acme.send();
    await expect.poll(text).toContain("Delivered 1");
    await click("a", "order.created");
    await click("button", "Resend");
    await expect.poll(text).toContain("Attempt 2, resent by hand");
    await expect.poll(() => acme.accepted).toHaveLength(3);
    expect(faults).toEqual([]);
  } finally {
    await browser.close();
  }
});
