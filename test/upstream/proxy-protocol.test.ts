import { expect, test } from "vitest";
import { formatProxyHeader } from "../../sidecar/upstream/proxy-protocol.ts";
import { OK, PATIENTLY, requestOf, startRawOrigin, startUpstream } from "../origin/rig.ts";

const SIGNATURE = "0d0a0d0a000d0a515549540a";

test.each([
  ["192.0.2.7", "198.51.100.1", "TCP4 192.0.2.7 198.51.100.1", "11000c c0000207 c6336401"],
  [
    "2001:db8::7",
    "198.51.100.1",
    "TCP6 2001:db8::7 ::ffff:c633:6401",
    "210024 20010db8000000000000000000000007 00000000000000000000ffffc6336401",
  ],
])("the header for %s at %s", (client, server, text, hex) => {
  const request = requestOf("/", { client, server });
  expect(String(formatProxyHeader("V1", request))).toBe(`PROXY ${text} 50123 443\r\n`);
  expect(formatProxyHeader("V2", request).toString("hex")).toBe(`${SIGNATURE} 21${hex} c3cb 01bb`.replaceAll(" ", ""));
});

test("no connection carries a second request, even under a cap of one", async () => {
  await using origin = await startRawOrigin(OK);
  await using site = await startUpstream({
    origins: [{ url: origin.url, proxyProtocol: "V1", connections: { max: 1 } }],
  });
  const clients = ["192.0.2.1", "192.0.2.2", "192.0.2.1"];
  await Promise.all(clients.map((client) => site.fetch("/", { client })));
  expect(origin.heads.map((head) => head.split(" ")[2])).toEqual(clients);
  expect(origin.sockets).toHaveLength(3);
});

test.each([
  ["V1", "PROXY UNKNOWN\r\n"],
  ["V2", Buffer.from(`${SIGNATURE}20000000`, "hex").toString("latin1")],
])("a health check under %s speaks for no client", async (proxyProtocol, header) => {
  await using origin = await startRawOrigin(OK);
  await using _site = await startUpstream({ origins: [{ url: origin.url, proxyProtocol, healthCheck: {} }] });
  await expect.poll(() => origin.heads[0], PATIENTLY).toContain(`${header}GET / HTTP/1.1`);
});
