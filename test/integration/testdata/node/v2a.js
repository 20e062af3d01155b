// Verifies ed25519 signatures. The arguments are the endpoint's id and its public key.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { WebhookAsymmetric } from "standardwebhooks";
import { listen } from "./listen.js";

const verifier = new WebhookAsymmetric(process.argv[2], [process.argv[3]]);
listen(createServer(async (request, response) => {
  try {
    verifier.verify(await buffer(request), /** @type {Record<string, string>} */ (request.headers));
  } catch {
    response.statusCode = 403;
  }
  response.end();
}));
