import { once } from "node:events";
import { request } from "node:http";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { PeerTls } from "../../sidecar/pool/peer-tls.ts";
import { scoreOf } from "../../sidecar/pool/ownership.ts";
import { parsePeerResponse, parseEntries } from "../../sidecar/pool/wire.ts";
import { bundleOf } from "../harness/bundle.ts";
import { send } from "../harness/client.ts";
import { HOST, startPool } from "../harness/pool.ts";
import { pages, servePages, sweep } from "./traffic.ts";

function tlsWith(poolKey = bundleOf().secrets.poolKey) {
  const tls = new PeerTls();
  tls.setPoolKey(poolKey);
  return tls;
}

async function post(tls: PeerTls, { peer }, path: string, body: object) {
  const headers = { "content-type": "application/json" };
  const call = request({ method: "POST", path, headers, createConnection: () => tls.dial(peer) });
  return (await once(call.end(JSON.stringify(body)), "response"))[0];
}

/** Written out, since releases that share a pool must go on reading it. */
const FETCH_V1 = {
  asker: "older",
  storedOnly: false,
  key: `http://${HOST}/a`,
  method: "GET",
  scheme: "http",
  host: HOST,
  authority: HOST,
  keyBase: `http://${HOST}`,
  target: "/a",
  path: "/a",
  port: 8080,
  client: "192.0.2.1",
  ends: [1234, "192.0.2.2", 8080],
  headers: "",
  upstreamHeaders: "",
};

test("only a holder of the pool's key is answered", async () => {
  await using pool = await startPool({ replicas: 1 });
  const [replica] = pool.replicas;
  pool.origin.answer("/a", "body", { maxAge: 60 });
  await expect(post(tlsWith("another key"), replica, "/v1/borrow", FETCH_V1)).rejects.toThrow(/SSL|alert/);
  await expect(send(replica.peer, "/v1/borrow", { method: "POST" })).rejects.toThrow(/hang up|ECONNRESET|Parse/);
  expect(pool.origin.requests).toEqual([]);

  const reply = await post(tlsWith(), replica, "/v1/borrow", { ...FETCH_V1, fromALaterRelease: true });
  const { response, hit } = parsePeerResponse(reply.headers["spindrift-head"], Buffer.concat(await reply.toArray()), 0);
  expect([response.status, String(response.body), hit]).toEqual([200, "body", false]);
});

test("the peers' paths mean nothing on a client listener", async () => {
  await using pool = await startPool({ replicas: 1 });
  const answer = await pool.replicas[0].request("/v1/borrow", { method: "POST", body: JSON.stringify(FETCH_V1) });
  expect([answer.body, pool.origin.requests.map(({ target }) => target)]).toEqual(["not scripted", ["/v1/borrow"]]);
});

test("a replica with another key gets nothing from the pool and gives nothing, and clients see no error", async () => {
  await using pool = await startPool({ replicas: 1 });
  servePages(pool);
  await pool.add({ poolKey: "another key" });
  for (const shift of [0, 1]) expect(await sweep(pool, pages(10), shift)).toEqual([]);
  expect(pool.origin.requests).toHaveLength(20);
  expect(pool.replicas[0].status().pool.members[1]).toMatchObject({ answering: false, fault: expect.any(String) });
});

test("a request in an unknown protocol is told which ones are spoken", async () => {
  await using pool = await startPool({ replicas: 1 });
  const refusal = await post(tlsWith(), pool.replicas[0], "/v2/borrow", {});
  expect([refusal.statusCode, await json(refusal)]).toEqual([404, { protocols: ["v1"] }]);
});

test("a member that no longer speaks this protocol is passed over, and the status says why", async () => {
  await using pool = await startPool({ replicas: 1 });
  await using future = createServer(tlsWith().serverOptions(), (_, response) => response.writeHead(404).end());
  await once(future.listen(0, "127.0.0.1"), "listening");
  servePages(pool);
  pool.list({ name: "future", peer: `127.0.0.1:${future.address().port}` }, "ready");
  expect(await sweep(pool, pages(10))).toEqual([]);
  await expect.poll(() => pool.replicas[0].status().pool.members[1].fault).toBe("it does not speak protocol v1");
  future.closeAllConnections();
});

test("version 1 ranks owners, and frames handed-over entries, as it always has", () => {
  expect(["wiki-0", "wiki-1"].map(scoreOf("https://example.org/a"))).toMatchInlineSnapshot(`
    [
      3331992343,
      2166745457,
    ]
  `);
  const fields = { key: "k", variant: "", url: "h/a", tags: ["t"], status: 200, head: "", notes: "", stamp: "" };
  const label = Buffer.from(JSON.stringify({ ...fields, requestedAgoMs: 30, receivedAgoMs: 20 }));
  const frame = Buffer.concat([Buffer.from([0, 0, 0, label.length, 0, 0, 0, 2]), label, Buffer.from("hi")]);
  const entry = { ...fields, body: Buffer.from("hi"), requestedAtMs: 70, receivedAtMs: 80 };
  expect([...parseEntries(Buffer.concat([frame, frame]), 100)]).toMatchObject([entry, entry]);
  expect(() => [...parseEntries(frame.subarray(0, -1), 100)]).toThrow("cut short");
});
