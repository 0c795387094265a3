import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { KubeConfig } from "@kubernetes/client-node";
import { expect, onTestFinished, test } from "vitest";
import { createObjectClient } from "../../operator/api/client.ts";
import { makeCertificate } from "../redirect/certificate.ts";

const certificate = await makeCertificate("localhost");
const ref = (kind) => ({ kind, namespace: "web", name: "wiki" });

/** A client of a stand-in API server, which echoes each body unless `answer` does otherwise. */
async function startClient({ answer = (response, body) => response.end(body || "{}"), ...options } = {}) {
  const seen = { requests: [], counted: [], connections: 0 };
  const listener = createServer(certificate, async (request, response) => {
    seen.requests.push(request);
    answer(response.setHeader("content-type", "application/json"), await text(request));
  }).on("connection", () => seen.connections++);
  await once(listener.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => listener.close().closeAllConnections());

  // Parsing shortens this URL, as it drops the `:443` of the one that a pod is given.
  const server = `https://127.0.0.1:0${listener.address().port}`;
  const config = new KubeConfig();
  config.loadFromClusterAndUser({ name: "test", server, skipTLSVerify: true }, { name: "test", token: "t0ken" });
  const count = (...request) => seen.counted.push(request.join(" "));
  return { client: createObjectClient({ config, server }, count, options), seen };
}

test("an apply keeps the fields that the library's types lack, both ways", async () => {
  const { client, seen } = await startClient();
  const body = { apiVersion: "apps/v1", kind: "Deployment", spec: { template: { spec: { misspelt: true } } } };
  expect(await client.patch(ref("Deployment"), "ServerSideApply", body, { force: true })).toEqual(body);
  expect(seen.requests[0]).toMatchObject({
    url: "/apis/apps/v1/namespaces/web/deployments/wiki?fieldManager=spindrift&force=true",
    headers: {
      "content-type": "application/apply-patch+yaml",
      "user-agent": "spindrift",
      authorization: "Bearer t0ken",
    },
  });
});

test("requests reach the core group too, are counted, and share connections", async () => {
  const { client, seen } = await startClient();
  for (let round = 0; round < 10; round++) await client.get(ref("Secret"));
  expect(seen.counted).toEqual(Array(10).fill("GET /api/v1/namespaces/web/secrets/wiki 200"));
  expect(seen.connections).toBeLessThan(3);
});

test("a refusal has the server's status and message, and an absent object is no error", async () => {
  const { client } = await startClient({ answer: (response) => response.writeHead(404).end('{"message":"gone"}') });
  expect(await client.get(ref("Service"))).toBeUndefined();
  await expect(client.patch(ref("Service"), "MergePatch", {})).rejects.toMatchObject({ status: 404, message: "gone" });
});

test("a damaged answer is not quoted", async () => {
  const { client } = await startClient({ answer: (response) => response.end("s3cret") });
  await expect(client.get(ref("Secret"))).rejects.toThrow(/^the API server's answer is not JSON$/);
});

test("a silent server is given up on", async () => {
  const { client, seen } = await startClient({ answer() {}, timeoutMs: 50 });
  await expect(client.get(ref("Lease"))).rejects.toThrow("the API server was silent for 50 ms");
  expect(seen.counted).toEqual(["GET /apis/coordination.k8s.io/v1/namespaces/web/leases/wiki 0"]);
});

test("nothing is sent once the leader's term is over", async () => {
  const term = { signal: new AbortController().signal, assertHeld: () => expect.unreachable("not the leader") };
  const { client, seen } = await startClient({ term });
  await expect(client.delete(ref("Service"), "1234")).rejects.toThrow("not the leader");
  expect(seen.connections).toBe(0);
});
