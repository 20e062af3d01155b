import { defineConfig } from "@playwright/test";
import { launchOptions } from "./chromium.js";

export default defineConfig({
  forbidOnly: true,
  workers: 1,
  reporter: "list",
  timeout: 240_000,
  expect: { timeout: 30_000 },
  globalSetup: "./catalog.js",
  outputDir: "../../bin/browser-failures",
  use: { launchOptions, actionTimeout: 30_000, screenshot: "only-on-failure", locale: "en-GB", timezoneId: "Asia/Kolkata" },
});
