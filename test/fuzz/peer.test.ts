import { once } from "node:events";
import { request } from "node:http";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PeerTls } from "../../sidecar/pool/peer-tls.ts";
import { SYNC_PATH } from "../../sidecar/purge/sync/transport.ts";
import { PEER_FETCH_PATH, ENTRIES_PATH, formatEntries } from "../../sidecar/pool/wire.ts";
import { bundleOf } from "../harness/bundle.ts";
import { HOST, startPool } from "../harness/pool.ts";
import { damagedBytes, damagedJson, effort } from "./damage.ts";
import { until } from "../harness/until.ts";

/** Sends each sample to a real replica, as a holder of the pool's key. Afterwards it must still serve and purge. */
async function expectToSurvive(samples, send) {
  await using pool = await startPool({ replicas: 1 });
  const [replica] = pool.replicas;
  const channel = new PeerTls();
  channel.setPoolKey(bundleOf().secrets.poolKey);
  const call = (options) => request({ ...options, createConnection: () => channel.dial(replica.peer) });
  for (const sample of fc.sample(samples, effort(40))) await send(call, sample);

  pool.origin.answer("/page", "old", { maxAge: 3600 });
  expect((await replica.get("/page")).body).toBe("old");
  pool.origin.answer("/page", "new", { maxAge: 3600 });
  let status;
  void replica.purge("/page").then((answer) => (status = answer.status));
  // It waits for those who wrote.
  await until(() => (replica.clock.advance(0.1), status));
  expect([200, 202]).toContain(status);
  expect((await replica.get("/page")).body).toBe("new");
}

async function post(call, path: string, type: string, body: string | Buffer) {
  const [response] = await once(
    call({ method: "POST", path, headers: { "content-type": type } }).end(body),
    "response",
  );
  await response.toArray();
}

test("a replica answers every damaged request from a peer", async () => {
  const authority = { scheme: "http", host: HOST, authority: HOST, keyBase: `http://${HOST}`, port: 8080 };
  const page = { key: `http://${HOST}/a`, method: "GET", target: "/a", path: "/a", range: "bytes=0-9" };
  const client = { client: "127.0.0.1", ends: [1234, "127.0.0.1", 8080], headers: "", upstreamHeaders: "" };
  const fetches = damagedJson({ asker: "other", storedOnly: false, ...authority, ...page, ...client });
  await expectToSurvive(fetches, (call, wanted) =>
    post(call, PEER_FETCH_PATH, "application/json", JSON.stringify(wanted)),
  );
});

test("a replica answers every damaged handover", async () => {
  const names = { key: `http://${HOST}/a`, variant: "", url: `${HOST}/a`, tags: ["t"], notes: "", stamp: "1:0:" };
  const entry = { ...names, status: 200, head: "Cache-Control: max-age=60\r\n", requestedAtMs: 1, receivedAtMs: 2 };
  const handovers = damagedBytes(Buffer.concat(formatEntries([{ ...entry, body: Buffer.from("body") }], 5)));
  await expectToSurvive(handovers, (call, bytes) => post(call, ENTRIES_PATH, "application/octet-stream", bytes));
});

test("a replica outlives damaged purge messages", async () => {
  // The replica dials the address, and nothing listens on port 0.
  const from = { name: "other", address: "127.0.0.1:0", run: "r", lineage: "l", startedMs: 1, state: "ready" };
  const purges = [["r", 1, 5, "hard", "url", ["h/a"]]];
  const ask = { from, askedMs: 1, forgottenMs: 0, company: "c", purges, check: { vector: "r.1" } };
  const asks = damagedJson(ask).filter((one) => one.from?.address === from.address);
  await expectToSurvive(asks, async (call, message) => {
    const headers = { connection: "Upgrade", upgrade: "spindrift-purges" };
    const [, socket] = await once(call({ path: SYNC_PATH, headers }).end(), "upgrade");
    await new Promise((resolve) =>
      socket
        .on("error", () => {})
        .once("close", resolve)
        .resume()
        .end(`${JSON.stringify(message)}\n`),
    );
  });
});
