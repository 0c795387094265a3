import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test, vi } from "vitest";
import { Replica } from "../../sidecar/replica.ts";
import { bundleOf } from "../harness/bundle.ts";
import { send } from "../harness/client.ts";
import { testContext } from "../harness/context.ts";
import { startOrigin } from "../harness/origin.ts";

async function startReplica(first = {}, options = {}) {
  const context = testContext(options);
  const { host } = context;
  const origin = await startOrigin({ clock: context.clock });
  const replica = new Replica(context);
  const report = () => host.reports.at(-1);
  /** Resolves with the serial once the replica has taken or refused it. */
  async function apply(site) {
    const bundle = bundleOf({ site: { origins: [{ url: origin.url }], ...site } });
    const { serial } = bundle.config;
    host.setBundle(bundle);
    await vi.waitUntil(() => [report()?.serial, report()?.rejected?.serial].includes(serial), 30_000);
    return serial;
  }
  void replica.run();
  let drained;
  const drain = () => (drained ??= replica.drain());
  return {
    ...context,
    origin,
    serial: await apply(first),
    report,
    apply,
    drain,
    ready: () => vi.waitUntil(() => report().ready, 30_000),
    admin: (path) => send(report().admin, path),
    get: (path) => send(report().listeners.http, path),
    async [Symbol.asyncDispose]() {
      await origin.close();
      await drain();
    },
  };
}

async function takenPort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, [Symbol.dispose]: () => server.close() };
}

test("the admin listener says that the replica is alive and ready, and which serial it runs", async () => {
  await using replica = await startReplica();
  await replica.ready();
  expect((await replica.admin("/healthz")).status).toBe(200);
  expect((await replica.admin("/readyz")).status).toBe(200);
  expect((await replica.admin("/metrics")).body).toContain("spindrift_store_entries");
  const status = JSON.parse((await replica.admin("/status")).body);
  expect(status).toMatchObject({ kind: "CacheSite", name: "test", serial: replica.serial, ready: true });
});

test("a configuration that one part refuses changes no part, and the report says why", async () => {
  await using replica = await startReplica();
  using taken = await takenPort();
  await replica.ready();
  replica.origin.answer("/page", "kept", { maxAge: 60 });
  await replica.get("/page");

  replica.host.portFor = (name) => (name === "second" ? taken.port : 0);
  const listeners = [
    { name: "http", port: 8080 },
    { name: "second", port: 8081 },
  ];
  const refused = await replica.apply({ listeners, origins: [{ url: "http://other.invalid" }] });

  expect(replica.report()).toMatchObject({ serial: replica.serial, ready: true, rejected: { serial: refused } });
  expect(replica.report().rejected.message).toMatch(/spec\.listeners\[1\]\.port.*in use/);
  expect((await replica.get("/page")).cacheStatus).toContain("hit");
  replica.origin.answer("/other", "from the first origin");
  expect((await replica.get("/other")).body).toBe("from the first origin");

  await replica.apply({ hosts: ["127.0.0.1"] });
  expect(replica.report().rejected).toBeUndefined();
});

test("a replica whose first configuration is refused is alive but not ready, and starts on the next", async () => {
  await using replica = await startReplica({ listeners: [{ name: "http", port: 8080, tls: { secretName: "none" } }] });
  expect(replica.report().rejected.message).toContain("none");
  expect((await replica.admin("/healthz")).status).toBe(200);
  expect((await replica.admin("/readyz")).status).toBe(503);

  await replica.apply({});
  await replica.ready();
  expect((await replica.admin("/readyz")).status).toBe(200);
});

test("the log level changes with no restart", async () => {
  await using replica = await startReplica({ logLevel: "Error" });
  await replica.ready();
  expect(replica.logs).toEqual([]);
  const serial = await replica.apply({ logLevel: "Info" });
  expect(replica.logs).toContainEqual(expect.objectContaining({ serial, msg: "the configuration is live" }));
});

test("a draining replica stops being ready, and finishes the request in flight", async () => {
  await using replica = await startReplica();
  await replica.ready();
  const held = replica.origin.hold("/slow");
  const response = replica.get("/slow");
  await held.arrived;

  const drained = replica.drain();
  expect((await replica.admin("/readyz")).status).toBe(503);
  held.answer("whole");
  expect(await response).toMatchObject({ body: "whole", headers: { connection: "close" } });
  await drained;
});
