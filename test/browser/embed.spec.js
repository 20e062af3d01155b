// The vendor's own site, built with svix-react.
import http from "node:http";
import { expect, test } from "@playwright/test";
import { build } from "esbuild";
import { Customer, listen, setting, svix, watch } from "./fixtures.js";

const source = `
  import React from "react";
  import { createRoot } from "react-dom/client";
  import { AppPortal, SvixProvider, useEndpoints } from "svix-react";

  const { url, token, appId, serverUrl } = JSON.parse(document.body.dataset.access);
  const Endpoints = () => <ul>{useEndpoints().data?.map((e) => <li key={e.id}>{e.description}</li>)}</ul>;
  createRoot(document.querySelector("div")).render(<>
    <SvixProvider token={token} appId={appId} options={{ serverUrl }}><Endpoints /></SvixProvider>
    <AppPortal url={url} darkMode fullSize />
  </>);`;

test("shows in svix-react's AppPortal, dark and at full height, beside its hooks", { tag: "@short" }, async ({ page }) => {
  const acme = await Customer.named("Acme Ltd");
  for (let i = 0; i < 15; i++) await acme.addEndpoint(`Shop ${i}`);
  const { outputFiles: [script] } = await build({ stdin: { contents: source, loader: "jsx", resolveDir: import.meta.dirname }, bundle: true, write: false });
  const access = JSON.stringify({ ...await svix.authentication.appPortalAccess(acme.id, {}), appId: acme.id, serverUrl: setting("PORTAL_URL") });
  const site = setting("VENDOR_SITE");
  const server = http.createServer((request, response) => {
    if (request.url === "/app.js") response.end(script.text);
    else response.setHeader("Content-Type", "text/html").end(`<!doctype html><meta charset="utf-8"><body data-access='${access}'><div></div><script src="app.js"></script>`);
  });
  await listen(server, Number(new URL(site).port));
  page.on("close", () => server.close().closeAllConnections());

  const faults = watch(page, [site]);
  await page.emulateMedia({ colorScheme: "light" });
  await page.goto(site);
  await expect(page.getByRole("listitem")).toHaveCount(15);

  const frame = page.frameLocator("iframe");
  await expect(frame.getByRole("link", { name: /^Shop/ })).toHaveCount(15);
  await expect(frame.locator("html")).toHaveCSS("color-scheme", "dark");
  const hidden = () => frame.locator("html").evaluate((html) => html.scrollHeight - innerHeight);
  const height = async () => (await page.locator("iframe").boundingBox())?.height ?? 0;
  await expect.poll(hidden).toBe(0);
  const tall = await height();
  expect(tall).toBeGreaterThan(900);

  await frame.getByRole("link", { name: "Deliveries" }).click();
  await expect.poll(height).toBeLessThan(tall);
  await expect.poll(hidden).toBe(0);
  // The vendor's page is free to say where its own requests come from.
  expect(faults.filter((fault) => !fault.startsWith("sent a Referer"))).toEqual([]);
});
