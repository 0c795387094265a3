import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { redirectorReport } from "../../crds/redirector/report.ts";
import { loadRoutingTable } from "../../sidecar/redirect/routing/load.ts";
import { scratchFolder } from "../harness/up.ts";
import { startRedirector, startTargets } from "./harness.ts";

const PATIENT = { timeout: 40_000 };
const CLIENT = "10.0.0.0/24";
const tableFor = (asn: number) => `10.0.0.0\t8\t${asn}\n11.0.0.0\t8\t1\n12.0.0.0\t8\t2\n13.0.0.0\t8\t3\n`;

const targets = await startTargets({ asn: 1 }, { asn: 2 }, { asn: 3 });
afterAll(() => targets[Symbol.asyncDispose]());
const steering = (source: object, reloadAfter = "1s") => ({
  targets: targets.specs,
  policy: "AS",
  routing: { sources: [source], reloadAfter },
});

/** Answers every request as `answer` says at the time. */
async function startPublisher(answer) {
  const server = createServer((request, response) => publisher.answer(response, request));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const publisher = {
    answer,
    server,
    url: `http://127.0.0.1:${server.address().port}/table`,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
  return publisher;
}

test("a corrupt file keeps the last good table and is reported, until a sound one comes", async () => {
  await using server = await startRedirector(steering({ path: "table" }), { files: { table: tableFor(2) } });
  const routing = () => redirectorReport.parse(server.status()).routing;
  const loadedAt = new Date(server.clock.nowMs()).toISOString();
  expect(routing()).toEqual({ state: "Loaded", prefixes: 4, links: 0, loadedAt });

  server.write("table", `${tableFor(3)}14.0.0`);
  const message = expect.stringMatching(/^spec\.routing\.sources\[0\] \(.*table\): line 5: pfx2as needs/);
  await expect.poll(routing, PATIENT).toMatchObject({ state: "Stale", prefixes: 4, message });
  expect(await server.addressesFor(CLIENT)).toEqual(["192.0.2.2"]);
  expect(await server.metrics.metrics()).toMatch(/routing_loads_total\{result="failure"\} [1-9][^]*routing_prefixes 4/);

  server.write("table", tableFor(3));
  await expect.poll(routing, PATIENT).toEqual({ state: "Loaded", prefixes: 4, links: 0, loadedAt });
  expect(await server.addressesFor(CLIENT)).toEqual(["192.0.2.3"]);

  await server.edit({ routing: undefined });
  expect([routing(), await server.addressesFor(CLIENT)]).toEqual([undefined, ["192.0.2.1"]]);
});

test("with a missing file list order holds, and the file is tried again long before reloadAfter", async () => {
  await using server = await startRedirector(steering({ path: "table" }, "1d"));
  expect(server.status().routing).toEqual({ state: "Failed", message: expect.stringContaining("no such file") });
  expect(await server.addressesFor(CLIENT)).toEqual(["192.0.2.1"]);
  expect((await server.explain("10.0.0.1")).answers[0].why).toContain("no routing data is loaded");
  server.write("table", tableFor(3));
  await expect.poll(() => server.addressesFor(CLIENT), PATIENT).toEqual(["192.0.2.3"]);
});

test("a URL is downloaded, and the old table answers for as long as the next one takes", async () => {
  using publisher = await startPublisher((response) => response.end(gzipSync(tableFor(2))));
  await using server = await startRedirector(steering({ url: publisher.url }));
  const held = await new Promise((hold) => (publisher.answer = hold));
  held.write(tableFor(3).slice(0, 20));
  expect(await server.addressesFor(CLIENT)).toEqual(["192.0.2.2"]);
  held.end(tableFor(3).slice(20));
  await expect.poll(() => server.addressesFor(CLIENT), PATIENT).toEqual(["192.0.2.3"]);
});

test.for([
  ["the server answered 403", (response) => response.writeHead(403).end(tableFor(2))],
  ["", (response) => response.writeHead(200, { "Content-Length": 999 }).write(tableFor(2), () => response.destroy())],
])("a failed download is reported without the URL's query, and leaves no file: %#", async ([cause, answer]) => {
  using publisher = await startPublisher(answer);
  using folder = scratchFolder();
  const loading = loadRoutingTable(
    [{ url: `${publisher.url}?signature=secret` }],
    folder.path,
    new AbortController().signal,
  );
  await expect(loading).rejects.toThrow(`(${publisher.url}): the download failed: ${cause}`);
  expect(readdirSync(folder.path)).toEqual([]);
});

test("an edit ends a download that hangs", async () => {
  using publisher = await startPublisher((response) => response.write("10."));
  const files = { before: tableFor(2), after: tableFor(3) };
  await using server = await startRedirector(steering({ path: "before" }, "1d"), { files });
  const asked = once(publisher.server, "request");
  await server.edit(steering({ url: publisher.url }, "1d"));
  const closed = once((await asked)[1], "close");
  await server.edit(steering({ path: "after" }, "1d"));
  await closed;
  await expect.poll(() => server.addressesFor(CLIENT), PATIENT).toEqual(["192.0.2.3"]);
});

test("the serving thread does next to none of the work of a load", async () => {
  const lines = Array.from(
    { length: 300_000 },
    (_, i) => `${1 + (i >> 16)}.${(i >> 8) & 255}.${i & 255}.0\t24\t${1 + (i % 999)}`,
  );
  using folder = scratchFolder({ table: lines.join("\n") });
  const [ownBefore, allBefore] = [process.threadCpuUsage(), process.cpuUsage()];
  const table = await loadRoutingTable([{ path: `${folder.path}/table` }], folder.path, new AbortController().signal);
  expect(table.data.prefixes).toBe(lines.length);
  expect(process.threadCpuUsage(ownBefore).user).toBeLessThan(process.cpuUsage(allBefore).user / 4);
});
