// Takes the svix SDK through every operation of the management API. Arguments: the portal's URL, a namespace,
// and a file with an API key.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { messageInRaw, Svix, Webhook } from "svix";
import { portOf } from "./listen.js";

const [portal, namespace, keyFile] = process.argv.slice(2);
const succeeded = [];
const options = {
  serverUrl: portal,
  async fetch(url, init) {
    const response = await fetch(url, init);
    if (response.ok) succeeded.push(`${init.method} ${url.pathname}`);
    return response;
  },
};
const svix = new Svix(fs.readFileSync(keyFile, "utf8"), options);

/** Runs check until it passes, and returns its value. */
async function eventually(check) {
  for (const giveUp = Date.now() + 30_000; ; await sleep(100)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > giveUp) throw error;
    }
  }
}

/** @typedef {{detail: {loc: string[], msg: string}[], code: string}} Refusal */

/** @param {Promise<unknown>} call @param {number} code @param {(body: Refusal) => boolean} test */
const refused = (call, code, test = () => true) => assert.rejects(call, (/** @type {{code: number, body: Refusal}} */ error) => error.code === code && test(error.body));

const received = [];
let broken = false;
const receiver = http.createServer(async (request, response) => {
  const body = Buffer.concat(await request.toArray()).toString();
  received.push({ body, headers: request.headers });
  response.writeHead(broken ? 422 : 200).end(broken ? "not like this" : "");
});
await once(receiver.listen(0, "127.0.0.1"), "listening");
const url = `http://127.0.0.1:${portOf(receiver)}/hook`;

/** Waits for the nth request with a message's id, and has the SDK verify it by either set of headers. */
async function arrival(id, key, nth = 1) {
  const request = await eventually(() => received.filter((r) => r.headers["svix-id"] === id)[nth - 1] ?? assert.fail(`${id} has not arrived`));
  for (const prefix of ["svix-", "webhook-"]) {
    new Webhook(key).verify(request.body, Object.fromEntries(Object.entries(request.headers).filter(([name]) => name.startsWith(prefix))));
  }
  return request;
}

await svix.health.get();

// Applications.
const app = await svix.application.create({ name: "Acme", uid: "Acme_1", metadata: { plan: "gold" } });
assert.deepEqual([app.id, app.uid, app.name, app.metadata], ["Acme_1", "Acme_1", "Acme", { plan: "gold" }]);
assert.ok(Math.abs(app.createdAt.getTime() - Date.now()) < 60_000);
await refused(svix.application.create({ name: "Again", uid: "Acme_1" }), 409, (body) => body.code === "conflict");
await refused(svix.application.create({ name: "Fast", throttleRate: 0 }), 422, (body) => body.detail[0].loc.join() === "body,throttleRate");
await refused(svix.application.get("nobody"), 404, (body) => body.code === "not_found");
assert.equal((await svix.application.getOrCreate({ name: "Again", uid: "Acme_1" })).name, "Acme");
const nameless = await svix.application.create({ name: "Nameless" });
assert.equal(nameless.uid, null);
assert.equal((await svix.application.upsert("globex", { name: "Globex" })).uid, "globex");
assert.deepEqual((await svix.application.patch(app.id, { name: "Acme Ltd" })).metadata, { plan: "gold" });
assert.deepEqual((await svix.application.upsert(app.id, { name: "Acme plc" })).metadata, {});
assert.equal((await svix.application.get(app.id)).name, "Acme plc");
const first = await svix.application.list({ limit: 2 });
const rest = await svix.application.list({ iterator: first.iterator });
assert.deepEqual([first.done, rest.done], [false, true]);
assert.deepEqual([...first.data, ...rest.data].map((a) => a.id).sort(), [app.id, nameless.id, "globex"].sort());

// Event types.
const schemas = { 2: { type: "object", required: ["total"], examples: [{ total: 1 }, { total: 2, note: "<&>" }] } };
assert.deepEqual((await svix.eventType.create({ name: "order.created", description: "New", schemas, groupName: "Orders" })).schemas, schemas);
await refused(svix.eventType.create({ name: "order.created", description: "" }), 409);
await svix.eventType.upsert("order.paid", { description: "Paid" });
assert.equal((await svix.eventType.patch("order.paid", { deprecated: true })).description, "Paid");
await svix.eventType.create({ name: "order.lost", description: "" });
await svix.eventType.delete("order.lost");
assert.equal((await svix.eventType.get("order.lost")).archived, true);
assert.deepEqual((await svix.eventType.list()).data.map((t) => [t.name, t.deprecated, t.groupName]), [["order.created", false, "Orders"], ["order.paid", true, null]]);
assert.equal((await svix.eventType.list({ includeArchived: true, withContent: true })).data.length, 3);
assert.equal((await svix.eventType.create({ name: "order.lost", description: "Back" })).archived, false);

// An endpoint with the key that its receiver has already, and a message straight after it.
const key = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const endpoint = await svix.endpoint.create(app.id, {
  url, uid: "main", secret: key, description: "Orders", eventTypes: ["order.created"], metadata: { team: "a" }, headers: { "X-Region": "eu" },
});
const payload = { total: 250, note: "<é&>" };
const message = await svix.message.create(app.id, { eventType: "order.created", eventId: "order.1042", payload, channels: ["eu"] }, { withContent: true });
assert.deepEqual([message.eventId, message.payload], ["order.1042", payload]);
assert.deepEqual((await svix.message.get(app.id, "order.1042", { withContent: true })).payload, payload);
const request = await arrival(message.id, key);
assert.deepEqual([request.body, request.headers["x-region"]], [JSON.stringify(payload), "eu"]);
assert.throws(() => new Webhook(key).verify(request.body + " ", request.headers));
await refused(svix.message.create(app.id, { eventType: "order.created", eventId: "order.1042", payload }), 409);
await svix.message.create("initech", { eventType: "order.paid", payload: {}, application: { name: "Initech", uid: "initech" } });
assert.equal((await svix.application.get("initech")).name, "Initech");
assert.deepEqual((await svix.application.list({ excludeAppsWithNoEndpoints: true })).data.map((a) => a.id), [app.id]);

assert.deepEqual(await svix.endpoint.get(app.id, "main"), endpoint);
const patched = await svix.endpoint.patch(app.id, endpoint.id, { throttleRate: 50, eventTypes: null });
assert.deepEqual([patched.throttleRate, patched.eventTypes, patched.description, patched.metadata], [50, null, "Orders", { team: "a" }]);
const replaced = await svix.endpoint.upsert(app.id, "main", { url, uid: "main" });
assert.deepEqual([replaced.id, replaced.throttleRate, replaced.description, replaced.metadata], [endpoint.id, null, "", {}]);
const paused = await svix.endpoint.upsert(app.id, "us", { url, channels: ["us"], disabled: true });
assert.deepEqual([paused.uid, paused.disabled, paused.channels], ["us", true, ["us"]]);
assert.equal((await svix.endpoint.list(app.id)).data.length, 2);

await svix.endpoint.setHeaders(app.id, "main", { headers: { Authorization: "Bearer hunter2", "X-Old": "1", "X-Kept": "2" } });
await svix.endpoint.patchHeaders(app.id, "main", { headers: { "X-New": "3" }, deleteHeaders: ["x-old"] });
assert.deepEqual(await svix.endpoint.getHeaders(app.id, "main"), { headers: { "X-Kept": "2", "X-New": "3" }, sensitive: ["Authorization"] });

// Failures, and sending them again.
const since = new Date(Date.now() - 60_000);
broken = true;
const failed = [];
for (const total of [1, 2]) failed.push(await svix.message.create(app.id, { eventType: "order.created", payload: { total } }));
const { headers } = await arrival(failed[0].id, key);
assert.deepEqual([headers.authorization, headers["x-new"], headers["x-old"], headers["x-region"]], ["Bearer hunter2", "3", undefined, undefined]);
await eventually(async () => assert.deepEqual(await svix.endpoint.getStats(app.id, "main", { since }), { success: 1, pending: 0, sending: 0, fail: 2, canceled: 0 }));
assert.deepEqual((await svix.message.list(app.id)).data.map((m) => m.id), [failed[1].id, failed[0].id, message.id]);
assert.deepEqual((await svix.message.list(app.id, { channel: "eu", after: since, eventTypes: ["order.created"], withContent: true })).data.map((m) => m.payload), [payload]);
const [attempt] = (await svix.messageAttempt.listByEndpoint(app.id, "main", { status: 2, statusCodeClass: 400, withContent: true, withMsg: true })).data;
assert.deepEqual([attempt.msg.id, attempt.endpointId, attempt.url, attempt.response, attempt.responseStatusCode, attempt.statusText, attempt.triggerType],
  [failed[1].id, endpoint.id, url, "not like this", 422, "fail", 0]);
assert.deepEqual(await svix.messageAttempt.get(app.id, attempt.msgId, attempt.id), { ...attempt, msg: undefined });
await svix.messageAttempt.expungeContent(app.id, attempt.msgId, attempt.id);
assert.equal((await svix.messageAttempt.get(app.id, attempt.msgId, attempt.id)).response, "");
assert.deepEqual((await svix.messageAttempt.listAttemptedMessages(app.id, "main", { status: 0 })).data.map((m) => m.eventId), ["order.1042"]);
assert.deepEqual((await svix.messageAttempt.listAttemptedDestinations(app.id, failed[0].id)).data.map((e) => [e.uid, e.status]), [["main", 2]]);

broken = false;
await svix.messageAttempt.resend(app.id, failed[0].id, "main");
await arrival(failed[0].id, key, 2);
await eventually(async () => {
  const { data } = await svix.messageAttempt.listByMsg(app.id, failed[0].id, { endpointId: "main" });
  assert.deepEqual(data.map((a) => [a.status, a.triggerType]), [[0, 1], [2, 0]]);
});
assert.equal((await svix.endpoint.recover(app.id, "main", { since })).status, "finished");
await arrival(failed[1].id, key, 2);

// Background tasks.
/** Waits for a task's end, and returns its data. */
const dataOf = ({ id }) => eventually(async () => {
  const { status, data } = await svix.backgroundTask.get(id);
  assert.equal(status, "finished");
  return data;
});
const raw = await svix.message.create("initech", { ...messageInRaw("order.paid", "a,b\r\n", "text/csv"), tags: ["csv"], payloadRetentionPeriod: 90 });
const late = await svix.endpoint.create("initech", { url, secret: key });
assert.deepEqual(await dataOf(await svix.endpoint.replayMissing("initech", late.id, { since })), { messagesSent: 2 });
const csv = await eventually(() => received.find((r) => r.headers["svix-id"] === raw.id) ?? assert.fail("it has not arrived"));
assert.deepEqual([csv.body, csv.headers["content-type"]], ["a,b\r\n", "text/csv"]);
await eventually(async () => assert.equal((await svix.endpoint.getStats("initech", late.id)).success, 2));
assert.deepEqual(await dataOf(await svix.endpoint.bulkReplay("initech", late.id, { since, tag: "csv", status: 0, statusCodeClass: 200 })), { messagesSent: 1 });
const usage = await svix.statistics.aggregateAppStats({ since, until: new Date(), appIds: ["initech"] });
assert.deepEqual(await dataOf(usage), { appStats: [{ appId: "initech", appUid: "initech", messageDestinations: 2 }] });
assert.deepEqual(await dataOf(await svix.message.expungeAllContents("initech")), { messagesPurged: 2 });
assert.equal((await svix.backgroundTask.list()).data.length, 5);

// Operational webhooks.
const operational = svix.operationalWebhook.endpoint;
const listener = await operational.create({ url, secret: key });
assert.deepEqual((await operational.upsert(listener.id, { url, eventTypes: ["endpoint.deleted"] })).eventTypes, ["endpoint.deleted"]);
assert.deepEqual((await operational.list()).data, [await operational.get(listener.id)]);
await operational.setHeaders(listener.id, { headers: { "X-Team": "a" } });
assert.deepEqual((await operational.getHeaders(listener.id)).headers, { "X-Team": "a" });
await operational.rotateSecret(listener.id);
await svix.endpoint.delete("initech", late.id);
const notice = await eventually(() => received.find((r) => r.headers["x-team"]) ?? assert.fail("it has not arrived"));
await arrival(notice.headers["svix-id"], (await operational.getSecret(listener.id)).key);
assert.deepEqual(JSON.parse(notice.body), { type: "endpoint.deleted", data: { appId: "initech", appUid: "initech", endpointId: late.id, endpointUid: null } });
await operational.delete(listener.id);

// A customer's own token.
const access = await svix.authentication.appPortalAccess(app.id, { sessionId: "ada" });
assert.ok(access.url.startsWith(`${portal}/namespaces/${namespace}/`) && new URL(access.url).hash.endsWith(access.token));
const customer = new Svix(access.token, options);
await customer.endpoint.rotateSecret(app.id, "main");
const rotated = (await customer.endpoint.getSecret(app.id, "main")).key;
assert.notEqual(rotated, key);
const example = await eventually(async () => {
  const sent = await customer.endpoint.sendExample(app.id, "main", { eventType: "order.created", exampleIndex: 1 });
  await arrival(sent.id, rotated);
  return sent;
});
assert.deepEqual([example.payload, (await arrival(example.id, key)).body], [schemas[2].examples[1], '{"total":2,"note":"<&>"}']);
await refused(customer.message.create(app.id, { eventType: "order.paid", payload: {} }), 403);
await customer.authentication.logout();
await refused(customer.endpoint.list(app.id), 401);
const another = new Svix((await svix.authentication.appPortalAccess(app.id)).token, options);
await svix.authentication.expireAll(app.id);
await refused(another.endpoint.list(app.id), 401);

// Erasing and deleting.
await svix.message.expungeContent(app.id, "order.1042");
assert.deepEqual((await svix.message.get(app.id, message.id, { withContent: true })).payload, { expired: true });
await refused(svix.messageAttempt.resend(app.id, message.id, "main"), 409);
await svix.endpoint.delete(app.id, "us");
await refused(svix.endpoint.get(app.id, "us"), 404);
await svix.application.delete(app.id);
await refused(svix.application.get(app.id), 404);

const { paths } = await (await fetch(`${portal}/openapi.json`)).json();
let operations = 0;
for (const [path, methods] of Object.entries(paths)) {
  for (const [method, { operationId }] of Object.entries(methods)) {
    // This SDK has none of these.
    if (/^portal\.|^import\.|\.ping$|\.dashboardAccess$/.test(operationId)) continue;
    const route = new RegExp(`^${method.toUpperCase()} ${path.replace(/{\w+}/g, "[^/]+")}$`);
    assert.ok(succeeded.some((call) => route.test(call)), `${method} ${path} was not called`);
    operations++;
  }
}
console.log(`called all ${operations} operations`);
receiver.close();
receiver.closeAllConnections();
