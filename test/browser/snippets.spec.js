// The code that the pages offer for verifying a signature, inside real servers.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect } from "@playwright/test";
import { inspect, open, svix, test } from "./fixtures.js";

const key = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

/** @param {string} call */
const nodeServer = (call) => `
import http from "node:http";
const server = http.createServer(async (req, res) => {
  const body = Buffer.concat(await req.toArray());
  const request = new Request("http://localhost", { method: "POST", headers: req.headers, body });
  res.writeHead(${call} ? 204 : 401).end();
}).listen(0, "127.0.0.1", () => console.log(String(server.address().port)));`;

const pythonServer = `
from http.server import BaseHTTPRequestHandler, HTTPServer
class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_response(204 if verify("${key}", self.headers, self.rfile.read(int(self.headers["content-length"]))) else 401)
        self.end_headers()
server = HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()`;

for (const [name, language, server, program, ...flags] of [
  ["node:http", "Node.js", nodeServer(`verify("${key}", req.headers, body)`), "node", "--input-type=module", "-e"],
  ["a Fetch handler with text", "Node.js", nodeServer(`verify("${key}", request.headers, await request.text())`), "node", "--input-type=module", "-e"],
  ["a Fetch handler with bytes", "Node.js", nodeServer(`verify("${key}", request.headers, await request.arrayBuffer())`), "node", "--input-type=module", "-e"],
  ["Python's http.server", "Python", pythonServer, "python3", "-c"],
]) {
  test(`has code that verifies a request in ${name}`, async ({ page, acme }) => {
    await open(page, await acme.link(), "#/signatures");
    await inspect(page);
    const running = spawn(program, [...flags, `${await page.getByRole("group", { name: `Code for ${language}` }).innerText()}\n${server}`]);
    try {
      const url = `http://127.0.0.1:${String(await once(running.stdout, "data")).trim()}`;
      const [own, other] = [await acme.addEndpoint("Own key", { url, secret: key }), await acme.addEndpoint("Other key", { url })];
      await svix.endpoint.rotateSecret(acme.id, own);
      const id = await acme.send({ payload: { note: "<é&>" } });
      const answers = async () => Object.fromEntries((await svix.messageAttempt.listByMsg(acme.id, id)).data.map((a) => [a.endpointId, a.responseStatusCode]));
      await expect.poll(answers).toEqual({ [own]: 204, [other]: 401 });
    } finally {
      running.kill();
    }
  });
}
