import { connect } from "node:net";
import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { get, RawClient, reply, startServer, stopTime } from "./rig.ts";
import { until } from "../harness/until.ts";

test("during the grace, old and new clients are served and asked to leave", async () => {
  await using rig = await startServer();
  const old = await rig.dial();
  expect((await old.ask(get("/"))).head).not.toContain("Connection");
  void rig.server.drain(60_000);
  const answers = await Promise.all([old.ask(get("/")), rig.dial().then((fresh) => fresh.ask(get("/")))]);
  for (const { head } of answers) expect(head).toMatch(/ 200 .*Connection: close/s);
});

test("a drain closes idle connections, and waits for a request in flight", async () => {
  await using rig = await startServer();
  const held = rig.hold("/slow");
  const [idle, busy] = [await rig.dial(), await rig.dial(get("/slow"))];
  await held.arrived;
  const draining = rig.server.drain(0);
  await idle.closed;
  held.answer(reply("done"));
  expect(await busy.response()).toMatchObject({ body: "done", head: expect.stringContaining("Connection: close") });
  await draining;
  expect(rig.finished).toMatchObject([{ whole: true }]);
});

test("with no grace, a client that was just served, or waits in the kernel's queue, gets one more answer", async () => {
  const pass = stopTime();
  await using rig = await startServer();
  const clients = [await rig.dial()];
  await clients[0].ask(get("/"));
  for (let count = 0; count < 20; count++) clients.push(new RawClient(connect(rig.port, "127.0.0.1")));
  const draining = rig.server.drain(0);
  pass(0.001);
  while (await send(rig.address, "/").catch(() => false));
  pass(0.5);
  for (const client of clients) expect((await client.ask(get("/"))).head).toMatch(/ 200 .*Connection: close/s);
  await draining;
  await expect(send(rig.address, "/")).rejects.toThrow("ECONNREFUSED");
});

test("after drainTimeout a response is reset, so that it cannot look whole", async () => {
  await using rig = await startServer({ limits: { drainTimeout: "10ms" } });
  rig.stream("/").write("half");
  const client = await rig.dial("GET / HTTP/1.0\r\n\r\n");
  await until(() => client.text.endsWith("half"));
  await rig.server.drain(0);
  await client.closed;
  expect([client.error, rig.finished]).toMatchObject(["ECONNRESET", [{ whole: false }]]);
});

test("an edit adds and removes listeners, and drops no connection", async () => {
  await using rig = await startServer();
  const client = await rig.dial();
  await rig.edit({ site: { listeners: [{ name: "other", port: 0 }] } });
  expect((await send(rig.server.addresses().other, "/")).status).toBe(200);
  await expect(send(rig.address, "/")).rejects.toThrow("ECONNREFUSED");
  expect((await client.ask(get("/"))).head).toMatch(/ 200 .*Connection: close/s);
});

test("a port that is taken refuses the edit, and the old listener stays", async () => {
  await using rig = await startServer();
  await using other = await startServer();
  rig.context.host.portFor = (_name, declared) => declared;
  await expect(rig.edit({ listener: { port: other.port } })).rejects.toThrow(
    `spec.listeners[0].port: port ${other.port} is in use`,
  );
  expect((await send(rig.address, "/")).status).toBe(200);
});
