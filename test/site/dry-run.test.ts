import { expect, test } from "vitest";
import { parseAddress } from "../../sidecar/http/address.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { localResponse } from "../../sidecar/http/local-response.ts";
import { AUTHENTICATE, basic } from "../filters/rig.ts";
import { send } from "../harness/client.ts";
import { startPipeline } from "./rig.ts";

async function startAlone(site: object, content = () => localResponse(200, { result: "hit", reason: "" }, "")) {
  const pipeline = await startPipeline(site, content);
  return {
    ...pipeline,
    dryRun: (url: string, more = {}) => pipeline.admission.dryRun({ url, headers: Fields.none, ...more }),
    internal: (url: string) => pipeline.admission.internal({ url, headers: Fields.none }),
  };
}

test("a dry run gives what the cache is handed for the real request", async () => {
  let handed;
  await using site = await startAlone({ requestHeaders: [{ set: { "X-Site": "a" } }] }, (request) => {
    handed = request;
    return localResponse(200, { result: "hit", reason: "" }, "");
  });
  const facts = (request) => {
    const { method, keyBase, target, path, port, client } = request;
    return { method, keyBase, target, path, port, client, headers: request.upstreamHeaders().text };
  };
  const headers = { Cookie: "a=b", "X-Real-IP": "forged" };
  await send(site.address, "/a/../%C3%A9%20?q", { headers });
  expect(facts(await site.dryRun(`http://${site.address}/a/../é ?q#part`, { headers: Fields.of(headers) }))).toEqual(
    facts(handed),
  );
  expect(await site.dryRun("https://Bücher.test")).toMatchObject({
    keyBase: "https://xn--bcher-kva.test",
    target: "/",
  });
});

test("a dry run names the refusal and leaves no trace, and the site's own requests skip access rules", async () => {
  await using site = await startAlone({
    hosts: ["a.test"],
    rateLimits: [{ requests: 1 }],
    access: [
      { action: "Allow", match: { from: ["192.0.2.1"] } },
      { action: "Deny", match: { paths: ["/denied"] }, ban: {} },
      { ...AUTHENTICATE, match: { paths: ["/staff"] } },
    ],
  });
  expect(await site.dryRun("http://a.test/denied")).toMatchObject({
    status: 403,
    message: "spec.access[1] denies the request.",
  });
  expect(await site.dryRun("http://a.test/staff", { headers: Fields.of(basic("ada", "right")) })).toMatchObject({
    status: 401,
  });
  expect(await site.dryRun("http://a.test/denied", { client: parseAddress("192.0.2.1") })).toMatchObject({
    path: "/denied",
  });
  expect(site.internal("http://a.test/staff")).toMatchObject({ path: "/staff" });
  expect(site.internal("http://b.test/")).toMatchObject({ status: 421 });
  for (const url of ["", "/page", "ftp://a.test/", "http://"])
    expect(await site.dryRun(url)).toMatchObject({ status: 400 });
  expect(site.telemetry.status().requests).toBe(0);
  expect((await send(site.address, "/", { headers: { Host: "a.test" } })).status).toBe(200);
});

test.each([
  ["throws", () => JSON.parse("/srv/internal")],
  ["rejects", async () => JSON.parse("/srv/internal")],
])("a cache that %s costs one 500, whose cause goes only to the log", async (_, handler) => {
  await using site = await startAlone({}, handler);
  expect(await send(site.address, "/")).toMatchObject({
    status: 500,
    body: "The cache failed.\n",
    cacheStatus: "spindrift; detail=internal",
  });
  expect(site.logs.filter(({ err }) => err?.message.includes("/srv/internal"))).toHaveLength(1);
});
