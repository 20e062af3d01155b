// Finds the machine's own Chromium, and keeps it from looking up any other host.

import fs from "node:fs";
import path from "node:path";

const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/Applications/Google Chrome.app/Contents/MacOS"];
const candidates = ["google-chrome", "chromium", "Google Chrome"].flatMap((name) => folders.map((folder) => path.join(folder, name)));
const executablePath = process.env.CHROMIUM ?? candidates.find((candidate) => fs.existsSync(candidate));
if (!executablePath) throw new Error("install Chromium, or name its program in CHROMIUM");

export const launchOptions = {
  executablePath,
  args: ["--no-proxy-server", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"],
};
