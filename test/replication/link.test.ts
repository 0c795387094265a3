import { once } from "node:events";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { dialLink, WrongSecret } from "../../sidecar/replication/link/dial.ts";
import { linkKeysOf } from "../../sidecar/replication/link/keys.ts";
import { LINK_PATH, LINK_PROTOCOL } from "../../sidecar/replication/link/protocol.ts";
import { bundleOf } from "../harness/bundle.ts";
import { SECRET, startSites } from "../harness/sites.ts";
import { makeCertificate } from "../redirect/certificate.ts";
import { until } from "../harness/until.ts";

const secrets = (text: string) => ({ secrets: { links: { tokyo: text } } });
const opened = (site) => site.replicas[0].logs.filter(({ msg }) => msg === "a link is open").length;

test("a wrong secret shows in both statuses, serves nobody, and heals when it is corrected", async () => {
  await using sites = await startSites({ remotes: { tokyo: { secret: "another" } } });
  const { home, remote, origin } = sites;
  origin.answer("/page", "page", { maxAge: 60 });

  expect(remote.status().replicaOf).toMatchObject({ state: "Down", reason: "WrongSecret" });
  expect(home.status().remotes).toMatchObject([{ name: "tokyo", state: "Down", reason: "WrongSecret" }]);
  expect((await remote.get("/page")).status).toBe(503);

  await remote.edit(secrets(SECRET));
  await remote.linked();
  expect((await remote.get("/page")).body).toBe("page");
  expect(home.status().remotes[0]).toMatchObject({ state: "Up", replicas: 1 });
});

test("a name that the home does not list is told so", async () => {
  await using sites = await startSites({ remotes: { tokyo: { replicaOf: { name: "kyoto" } } } });
  expect(sites.remote.status().replicaOf.message).toContain("the home lists no such replica");
  expect(sites.home.status().remotes[0]).toMatchObject({ state: "Down", reason: "NotLinked" });
});

test("a url that leads to a plain web server is told so", async () => {
  await using sites = await startSites();
  await sites.remote.edit({ site: { replicaOf: { ...sites.remote.replicaOf, url: sites.origin.url } } });
  await sites.remote.unlinked();
  expect(sites.remote.status().replicaOf.message).toContain("it answered 404; the url must lead to a site");
});

test("one remote's secret does not pass for another's", async () => {
  await using sites = await startSites({ remotes: { tokyo: {}, oslo: {} } });
  const [key] = linkKeysOf("tokyo", { name: "links", key: "tokyo" }, "spec", bundleOf(secrets(SECRET)));
  const as = (site: string) =>
    dialLink(
      { url: `http://${sites.home.replicas[0].address}` },
      key,
      { site, replica: "r", topics: [] },
      AbortSignal.any([]),
    );
  await expect(as("oslo")).rejects.toBeInstanceOf(WrongSecret);
  (await as("tokyo")).connection.destroy(new Error("done"));
});

test("the wire shows neither the secret nor the content, and a recording of it does nothing", async () => {
  await using sites = await startSites();
  const { home, remote, origin } = sites;
  const [up, down] = [[], []];
  const port = Number(home.replicas[0].address.split(":")[1]);
  await using tap = createServer((near) => {
    const far = connect(port, "127.0.0.1").on("error", () => {});
    near
      .on("error", () => {})
      .on("data", (bytes) => up.push(bytes))
      .pipe(far);
    far.on("data", (bytes) => down.push(bytes)).pipe(near);
  }).listen(0, "127.0.0.1");
  await once(tap, "listening");
  const dialAt = async (url: string) => {
    await remote.edit({ site: { replicaOf: { ...remote.replicaOf, url } } });
    await remote.linked();
  };
  await dialAt(`http://127.0.0.1:${tap.address().port}`);
  origin.answer("/order", "your card ends in 4242");
  expect((await remote.request("/order", { method: "POST", body: "one" })).body).toContain("4242");
  await dialAt(remote.replicaOf.url);

  expect(Buffer.concat(down).toString("latin1")).toMatch(/^HTTP\/1.1 101/);
  expect(Buffer.concat([...up, ...down]).toString("latin1")).not.toMatch(new RegExp(`${SECRET}|card ends`));
  const links = opened(home);
  const replay = connect(port, "127.0.0.1").on("error", () => {});
  replay.resume().write(up[0]);
  await once(replay, "data");
  replay.write(Buffer.concat(up.slice(1)));
  await new Promise((closed) => replay.once("close", closed));
  expect([origin.count("/order"), opened(home)]).toEqual([1, links]);
});

test.each([
  ["the home first", ["home", "new\nold"], ["remote", "new"], ["home", "new"]],
  ["the remote first", ["remote", "new\nold"], ["home", "new"], ["remote", "new"]],
])("a secret is rotated with no failed request, %s", async (_order, ...steps) => {
  await using sites = await startSites();
  const { remote, origin } = sites;
  origin.answer("/form", "taken");
  const held = origin.hold("/download");
  const opening = remote.open("/download");
  await held.arrived;
  held.begin();
  held.write("begun ");
  const download = await opening;

  for (const [side, text] of steps) {
    const posts = () => Array.from({ length: 3 }, () => remote.request("/form", { method: "POST", body: "x" }));
    const before = posts();
    await sites[side].edit(secrets(text.replace("old", SECRET)));
    const answers = await Promise.all([...before, ...posts()]);
    expect(new Set(answers.map(({ body }) => body))).toEqual(new Set(["taken"]));
    await remote.linked();
  }
  await until(() => opened(remote) === 2);
  held.end("and ended");
  expect((await download.toArray()).join("")).toBe("begun and ended");
  expect(origin.count("/form")).toBe(18);
});

test("a secret that is withdrawn, or a remote that is struck off, loses its link", async () => {
  await using sites = await startSites();
  const { home, remote } = sites;
  await home.edit(secrets("another"));
  await remote.unlinked();
  expect(remote.status().replicaOf.reason).toBe("WrongSecret");
  await home.edit(secrets(SECRET));
  await remote.linked();
  await home.edit({ site: { remotes: undefined } });
  await remote.unlinked();
  expect(home.status().remotes).toBeUndefined();
});

test("a secret of three lines is refused, and the link stays", async () => {
  await using sites = await startSites();
  await expect(sites.home.edit(secrets("a\nb\nc"))).rejects.toThrow("spec.remotes[0].secretRef names links");
  expect(sites.home.status().remotes[0].state).toBe("Up");
});

test("a link gets past the home's hosts, access rules and HTTPS redirect, and nothing else at its path does", async () => {
  const site = { hosts: ["wiki.test"], redirectToHttps: {}, access: [{ action: "Deny" }] };
  await using sites = await startSites({ home: { site } });
  expect(sites.remote.status().replicaOf.state).toBe("Up");
  expect((await sites.home.get(`${LINK_PATH}?remote=tokyo`)).status).toBe(403);

  const upgrade = { connection: "upgrade", upgrade: "websocket" };
  const request = (more) => sites.home.get(`${LINK_PATH}?remote=tokyo`, { ...upgrade, ...more });
  expect((await request({ "sec-websocket-protocol": "spindrift.99" })).body).toContain("upgrade the older");
  expect((await request({ "sec-websocket-protocol": LINK_PROTOCOL })).body).toContain("not a WebSocket's");
  expect(sites.origin.requests).toEqual([]);
});

test("a WebSocket that sends nonsense is closed, and those that stall keep no remote out", async () => {
  await using sites = await startSites();
  const call = async () => {
    const socket = new WebSocket(`ws://${sites.home.replicas[0].address}${LINK_PATH}?remote=tokyo`, LINK_PROTOCOL);
    await once(
      socket.on("error", () => {}),
      "open",
    );
    return socket;
  };
  const babbler = await call();
  babbler.send("GET / HTTP/1.1\r\n\r\n");
  await once(babbler, "close");

  const stalled = [];
  for (let count = 0; count < 130; count++) stalled.push(await call());
  await until(() => stalled[0].readyState === WebSocket.CLOSED);
  sites.remote.relay.reset();
  await until(() => opened(sites.remote) === 2);
  sites.origin.answer("/page", "page");
  expect((await sites.remote.get("/page")).body).toBe("page");
  for (const socket of stalled) socket.terminate();
});

test("a party without the secret cannot make the home hold a long message", async () => {
  await using sites = await startSites();
  // Otherwise the handshake's deadline would end it too.
  vi.useFakeTimers({ toFake: ["setInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  const socket = new WebSocket(`ws://${sites.home.replicas[0].address}${LINK_PATH}?remote=tokyo`, LINK_PROTOCOL);
  await once(socket, "open");
  vi.useRealTimers();
  socket.on("error", () => {}).send(Buffer.alloc(2 ** 20), { fin: false });
  await until(() => socket.readyState === WebSocket.CLOSED);
  expect(opened(sites.home)).toBe(1);
});

test("a link goes to an https home only if `replicaOf.tls` trusts its certificate", async () => {
  await using sites = await startSites();
  const { cert, key } = await makeCertificate("home.test");
  const [host, port] = sites.home.replicas[0].address.split(":");
  const ingress = createTlsServer({ cert, key }, (socket) => pipeline(socket, connect(+port, host), socket, () => {}));
  onTestFinished(() => void ingress.close());
  await once(ingress.listen(0, "127.0.0.1"), "listening");
  const linkWith = (tls: object) =>
    sites.remote.edit({
      site: { replicaOf: { ...sites.remote.replicaOf, url: `https://127.0.0.1:${ingress.address().port}`, tls } },
      secrets: { authority: { "ca.crt": cert } },
    });

  await linkWith({ serverName: "home.test" });
  await sites.remote.unlinked();
  expect(sites.remote.status().replicaOf.message).toContain("self-signed certificate");

  await linkWith({ serverName: "home.test", caSecretRef: { name: "authority", key: "ca.crt" } });
  await sites.remote.linked();
  sites.origin.answer("/page", "page");
  expect((await sites.remote.get("/page")).body).toBe("page");
});

test("a replica of the home that leaves finishes what it sends, and its remote moves to another", async () => {
  await using sites = await startSites({ home: { replicas: 2 } });
  const { home, remote, origin } = sites;
  const [leaver, stayer] = home.replicas;
  const held = origin.hold("/slow");
  const slow = remote.request("/slow", { method: "POST" });
  await held.arrived;

  remote.pinned = stayer;
  const left = leaver.stop();
  await until(() => opened(remote) === 2);
  held.answer("finished");
  expect((await slow).body).toBe("finished");
  await left;
  origin.answer("/next", "next");
  expect((await remote.get("/next")).body).toBe("next");
});
