// GitHub's stock handler. The argument is its secret.
import { createServer } from "node:http";
import { Webhooks, createNodeMiddleware } from "@octokit/webhooks";
import { listen } from "./listen.js";

const webhooks = new Webhooks({ secret: process.argv[2] });
for (const hook of /** @type {const} */ (["issues.opened", "issues", "push"])) {
  webhooks.on(hook, ({ id, payload }) => console.log(`fired ${hook} ${id} ${payload["id"]}`));
}
listen(createServer(createNodeMiddleware(webhooks)));
