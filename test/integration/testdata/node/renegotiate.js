// Asks for the client's certificate only when it has seen a request, as IIS does. The arguments are its
// certificate, its key and the clients' authority, in PEM.
import { createServer } from "node:https";
import { listen } from "./listen.js";

const [cert, key, ca] = process.argv.slice(-3);
listen(createServer({ cert, key, ca, maxVersion: "TLSv1.2" }, (request, response) => {
  const socket = /** @type {import("node:tls").TLSSocket} */ (request.socket);
  request.resume().on("end", () => socket.renegotiate({ requestCert: true, rejectUnauthorized: false }, () => {
    response.statusCode = socket.getPeerX509Certificate() ? 200 : 403;
    response.end();
  }));
}));
