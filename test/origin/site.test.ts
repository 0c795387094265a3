import { once } from "node:events";
import { request } from "node:http";
import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { scratchFolder } from "../harness/up.ts";
import { startRefusingOrigin } from "./rig.ts";

test("a file that was just written is a miss and then a hit", async () => {
  using folder = scratchFolder({ "index.html": "hello" });
  await using site = await startSite({ site: { origins: [{ directory: folder.path }] } });
  expect(await site.get("/")).toMatchObject({ body: "hello", cacheStatus: expect.stringContaining("fwd=") });
  expect(await site.get("/")).toMatchObject({ body: "hello", cacheStatus: expect.stringContaining("hit") });
});

test("a large file is served in ranges that span slices", async () => {
  const video = Buffer.from(Uint32Array.from({ length: 100_000 }, (_, index) => index).buffer);
  using folder = scratchFolder({ video });
  await using site = await startSite({
    site: { origins: [{ directory: folder.path }] },
    policy: { sliceSize: "64Ki" },
  });
  const { status, bytes } = await site.get("/video", { Range: "bytes=100000-299999" });
  expect([status, bytes.equals(video.subarray(100_000, 300_000))]).toEqual([206, true]);
  expect((await site.get("/video")).bytes.equals(video)).toBe(true);
});

test.each(["GET", "POST"])("a %s to a site that is its own origin ends in 508, with no wait", async (method) => {
  await using site = await startSite({ policy: { fillTimeout: "never" } });
  await site.edit({ site: { origins: [{ url: `http://${site.address}` }] } });
  const { status, headers } = await site.request("/", { method });
  expect([status, headers["proxy-status"]]).toEqual([508, expect.stringContaining("error=proxy_loop_detected")]);
});

test("a client is told why the origin failed, but not where it is", async () => {
  await using dead = await startRefusingOrigin();
  await using site = await startSite({ site: { origins: [{ url: dead.url }] } });
  const { status, headers, body } = await site.get("/");
  expect([status, headers["proxy-status"]]).toEqual([502, "spindrift; error=connection_refused"]);
  expect(JSON.stringify([headers, body])).not.toContain("127.0.0.1");
});

test("one group's entry never answers another group's clients, and a purge removes both", async () => {
  await using site = await startSite();
  const { origin } = site;
  const beta = { url: `${origin.url}/beta`, match: { headers: { "X-Beta": ["*"] } } };
  await site.edit({ site: { origins: [beta, { url: origin.url }] } });
  const both = async () => [(await site.get("/", { "X-Beta": "1" })).body, (await site.get("/")).body];
  for (const version of [1, 2]) {
    origin.answer("/beta/", `beta ${version}`, { maxAge: 60 });
    origin.answer("/", `stable ${version}`, { maxAge: 60 });
    for (const bodies of [await both(), await both()]) expect(bodies).toEqual([`beta ${version}`, `stable ${version}`]);
    await site.purge("/");
  }
  expect(origin.requests).toHaveLength(4);
});

test("a WebSocket runs from the client to the origin", async () => {
  await using site = await startSite();
  site.origin.server.on("upgrade", (_request, socket) => {
    socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    socket.on("error", () => {}).pipe(socket);
  });
  const asking = request(`http://${site.address}/chat`, { headers: { Connection: "Upgrade", Upgrade: "websocket" } });
  const [{ rawHeaders }, socket] = await once(asking.end(), "upgrade");
  expect(rawHeaders.filter((text) => text === "websocket")).toHaveLength(1);
  socket.write("ping");
  expect(String(await once(socket, "data"))).toBe("ping");
  socket.destroy();
});
