// Takes a picture of every page of the demo's portal: light, dark and narrow. Arguments: a link, and a folder.

import path from "node:path";
import { chromium, expect } from "@playwright/test";
import { launchOptions } from "./chromium.js";

const [link, folder] = process.argv.slice(2);
const looks = /** @type {const} */ ({ light: [1200, "light"], dark: [1200, "dark"], narrow: [390, "light"] });
const browser = await chromium.launch(launchOptions);
const page = await browser.newPage({ locale: "en-GB", reducedMotion: "reduce" });

/** @param {string} name @param {string} shown A text that is there once the page is. */
async function shoot(name, shown) {
  await page.getByText(shown).first().waitFor();
  await expect(page.getByText("Loading…")).toHaveCount(0);
  await page.mouse.move(0, 0);
  for (const [look, [width, colorScheme]] of Object.entries(looks)) {
    await page.setViewportSize({ width, height: 720 });
    await page.emulateMedia({ colorScheme });
    await page.screenshot({ path: path.join(folder, `${name}-${look}.png`), fullPage: (await page.getByRole("dialog").count()) === 0 });
  }
  await page.setViewportSize({ width: 1200, height: 790 });
}

/** @param {"link" | "button"} role @param {string} name */
const click = (role, name) => page.getByRole(role, { name, exact: true }).first().click();

await page.goto(link);
await shoot("endpoints", "Failing");
await click("link", "Warehouse");
await shoot("endpoint", "Recent deliveries");
await page.screenshot({ path: path.join(folder, "readme.png") });
await click("button", "Send a test");
await click("button", "Send");
await shoot("test", "See what was sent");
await click("button", "Close");
await click("button", "Rotate…");
await shoot("rotate", "Keep the old key");
await click("button", "Cancel");
await click("link", "Edit");
await shoot("edit", "Edit endpoint");
await click("link", "Deliveries");
await shoot("deliveries", "Older");
await page.getByLabel("Outcome").selectOption("Retrying");
await page.locator("tbody:not(:has(.good)) a").last().click();
await shoot("delivery", "Next retry");
await click("link", "Warehouse");
await click("button", "Resend failed…");
await shoot("recover", "Send everything that failed since");
await click("button", "Resend");
await page.getByRole("dialog").waitFor({ state: "detached" });
await shoot("progress", "Resending since");
await click("link", "Messages");
await shoot("messages", "Older");
await page.locator("tbody a").first().click();
await shoot("message", "Message ID");
await click("link", "Event types");
await page.locator("summary", { hasText: "order.created" }).click();
await shoot("events", "JSON Schema");
await click("link", "Signatures");
await shoot("signatures", "What to do");
await page.goto(`${link}x`);
await shoot("expired", "This link has expired");
await browser.close();
