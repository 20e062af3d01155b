/**
 * Listens on a free port of loopback, and prints that.
 * @param {import("node:net").Server} server
 */
export function listen(server) {
  server.listen(0, "127.0.0.1", () => console.log(`port ${portOf(server)}`));
}

/** @param {import("node:net").Server} server */
export const portOf = (server) => /** @type {import("node:net").AddressInfo} */ (server.address()).port;
