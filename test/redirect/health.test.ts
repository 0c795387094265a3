import { once } from "node:events";
import { createServer as createSecureServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { describe, expect, test } from "vitest";
import { redirectorReport } from "../../crds/redirector/report.ts";
import { readProxyHeader } from "../../sidecar/listen/proxy-protocol.ts";
import { makeCertificate } from "./certificate.ts";
import { HOST, repeat, startRedirector, startTarget, startTargets } from "./harness.ts";

const PATIENT = { timeout: 30_000 };

describe("heartbeats", () => {
  test.for([
    [503, "it answered 503"],
    [421, `it does not serve ${HOST}; set heartbeat.host`],
    ["hang-up", "the connection was closed before an answer"],
  ])("a target that gives %s leaves at the last of `failures` beats, and comes back", async ([status, message]) => {
    await using targets = await startTargets({}, {});
    await using server = await startRedirector({
      targets: targets.specs,
      policy: "Static",
      heartbeat: { failures: 3 },
    });
    targets.servers[0].status = status;
    await server.sendHeartbeats(2);
    expect(await server.addressesFor()).toEqual(["192.0.2.1"]);
    await server.sendHeartbeats();
    expect(await server.addressesFor()).toEqual(["192.0.2.2"]);
    expect(redirectorReport.parse(server.status()).targets).toMatchObject([
      { name: "a", health: "Down", enabled: true, message },
      { name: "b", health: "Up", addresses: [{ address: "192.0.2.2", health: "Up" }] },
    ]);
    const metrics = await server.metrics.metrics();
    expect(metrics).toContain('spindrift_redirector_target_up{target="a"} 0');
    expect(metrics).toContain('spindrift_redirector_heartbeats_total{target="a",result="failure"} 3');

    targets.servers[0].status = 200;
    await server.sendHeartbeats();
    expect(await server.addressesFor()).toEqual(["192.0.2.1"]);
  });

  test("failures count only in a row, and any answer short of 5xx shows life", async () => {
    await using targets = await startTargets({});
    await using server = await startRedirector({ targets: targets.specs });
    for (const status of [500, 404, 500, 302, 500, 401]) {
      targets.servers[0].status = status;
      await server.sendHeartbeats();
      expect(server.health()).toEqual(["Up"]);
    }
  });

  test("a hanging target leaves by the clock, holds no connections, and returns by itself", async () => {
    await using targets = await startTargets({});
    const [target] = targets.servers;
    await using server = await startRedirector({ targets: targets.specs, heartbeat: { interval: "200ms" } });
    const closed = once(target.server, "connection").then(([socket]) => once(socket, "close"));
    target.status = "hang";
    await closed;
    await expect.poll(() => server.status().targets[0].message, PATIENT).toBe("it did not answer in time");
    target.status = 200;
    await expect.poll(server.health, PATIENT).toEqual(["Up"]);
  });

  test("a target that is dead from the start is never given", async () => {
    await using targets = await startTargets({}, {});
    await targets.servers[0][Symbol.asyncDispose]();
    await using server = await startRedirector({ targets: targets.specs, policy: "Static" });
    expect(await server.addressesFor()).toEqual(["192.0.2.2"]);
    expect(server.status().targets[0].message).toBe("the connection was refused");
  });

  test("each address of a target stands or falls alone", async () => {
    await using first = await startTarget("127.0.0.1");
    await using second = await startTarget("127.0.0.2", { port: first.port });
    const addresses = ["127.0.0.1", "127.0.0.2"];
    await using server = await startRedirector({ targets: [{ name: "a", url: first.url, addresses }] });
    expect((await server.addressesFor()).sort()).toEqual(addresses);
    second.status = 502;
    await server.sendHeartbeats(2);
    expect(await server.addressesFor()).toEqual(["127.0.0.1"]);
    expect(server.status().targets[0]).toMatchObject({
      health: "Up",
      addresses: [{ health: "Up" }, { health: "Down" }],
    });
  });

  test("a target with only a url gets the addresses of its name", async () => {
    await using target = await startTarget();
    await using server = await startRedirector({ targets: [{ name: "a", url: `http://localhost:${target.port}` }] });
    expect(await server.addressesFor()).toEqual(["127.0.0.1"]);
  });

  test.for([
    [{}, HOST, "/base/"],
    [{ http: {} }, "a.example.org", "/base/"],
    [{ heartbeat: { host: "probe.example.org", path: "/alive?deep" } }, "probe.example.org", "/base/alive?deep"],
  ])("with %j ask %s for %s, as clients would", async ([spec, host, url]) => {
    await using target = await startTarget();
    const targets = [{ name: "a", url: `http://a.example.org:${target.port}/base`, addresses: ["127.0.0.1"] }];
    await using server = await startRedirector({ targets, ...spec });
    expect(server.health()).toEqual(["Up"]);
    expect(target.requests).toEqual([{ method: "GET", host: expect.stringContaining(host), url }]);
  });

  test("check an https target's certificate as a client would", async () => {
    const certificate = await makeCertificate(HOST);
    await using target = await startTarget("127.0.0.1", { create: (serve) => createSecureServer(certificate, serve) });
    async function verdict(heartbeat: object) {
      const targets = [{ name: "a", url: `https://127.0.0.1:${target.port}` }];
      await using server = await startRedirector(
        { targets, heartbeat },
        { secrets: { ca: { pem: certificate.cert } } },
      );
      return server.status().targets[0].message ?? server.health()[0];
    }
    const tls = { caSecretRef: { name: "ca", key: "pem" } };
    expect(await verdict({})).toMatch(/self.signed certificate/);
    expect(await verdict({ tls })).toBe("Up");
    expect(await verdict({ tls, host: "other.example.org" })).toMatch(/not in the cert's altnames/);
    expect(await verdict({ tls: { insecureSkipVerify: true } })).toBe("Up");
  });

  test("start with a PROXY header if the target wants one", async () => {
    await using target = await startTarget();
    await using front = createTcpServer((socket) =>
      socket.once("data", (bytes) => {
        const header = readProxyHeader(bytes);
        if (header.state === "refused") return socket.destroy();
        socket.pause().unshift(bytes.subarray(header.bytes));
        target.server.emit("connection", socket);
        socket.resume();
      }),
    );
    await once(front.listen(0, "127.0.0.1"), "listening");
    const url = `http://127.0.0.1:${front.address().port}`;
    const targets = [
      { name: "with", url, proxyProtocol: true },
      { name: "without", url },
    ];
    await using server = await startRedirector({ targets });
    expect(server.health()).toEqual(["Up", "Down"]);
  });
});

describe("targets", () => {
  test.for([{ weight: 0 }, { disabled: true }])("%j takes one out at once, and it is still watched", async (out) => {
    await using targets = await startTargets({}, {});
    await using server = await startRedirector({ targets: targets.specs });
    await server.edit({ targets: [{ ...targets.specs[0], ...out }, targets.specs[1]] });
    expect(await repeat(2, () => server.addressesFor())).toEqual([["192.0.2.2"], ["192.0.2.2"]]);
    targets.servers[0].status = 500;
    await server.sendHeartbeats(2);
    expect(server.status().targets[0]).toMatchObject({ enabled: false, health: "Down" });
  });

  test("an edit keeps what is known, and a new target waits for its first heartbeat", async () => {
    await using targets = await startTargets({}, {}, {});
    const [fresh, dead, live] = targets.servers;
    [fresh.status, dead.status] = ["hang", 500];
    await using server = await startRedirector({ targets: targets.specs.slice(1) });
    dead.status = live.status = "hang";
    await server.edit({ targets: targets.specs });
    expect(server.health()).toEqual(["Unknown", "Down", "Up"]);
    expect(await server.addressesFor()).toEqual(["192.0.2.3"]);
  });

  test("with all down, clients get the fallback, or else all that are enabled", async () => {
    await using targets = await startTargets({}, {}, { disabled: true });
    targets.servers[0].status = targets.servers[1].status = 500;
    await using server = await startRedirector({ targets: targets.specs, policy: "Static", http: {} });
    expect(await server.addressesFor()).toEqual(["192.0.2.1", "192.0.2.2"]);
    expect(await repeat(2, async () => (await server.get()).headers.location)).toEqual(
      targets.servers.slice(0, 2).map(({ url }) => `${url}/`),
    );

    await server.edit({ fallback: { url: "https://sorry.example.org", addresses: ["192.0.2.99", "2001:db8::99"] } });
    expect(await server.addressesFor()).toEqual(["192.0.2.99"]);
    expect(await server.addressesFor(undefined, "AAAA")).toEqual(["2001:db8::99"]);
    expect((await server.get("/x")).headers.location).toBe("https://sorry.example.org/x");

    targets.servers[1].status = 200;
    await server.sendHeartbeats();
    expect(await server.addressesFor()).toEqual(["192.0.2.2"]);
    expect(await server.ask(HOST, "AAAA")).toMatchObject({ rcode: "NOERROR", data: [] });
  });
});

describe("siteRef", () => {
  const site = { hosts: ["*.example.org", "wiki.example.org"], listeners: [{ name: "tls", tls: {} }, { name: "web" }] };
  const at = (port: number, ...addresses: string[]) => ({ site, addresses, ports: { web: port }, balanced: true });

  test("follows the site's addresses as they change, from none", async () => {
    await using first = await startTarget("127.0.0.1");
    await using second = await startTarget("127.0.0.2", { port: first.port });
    await using server = await startRedirector({ siteRef: { name: "wiki" }, http: {} }, { location: at(first.port) });
    expect(server.status().targets).toMatchObject([{ health: "Down", message: "the site has no address yet" }]);
    expect((await server.ask()).rcode).toBe("SERVFAIL");

    for (const [address, target] of Object.entries({ "127.0.0.1": first, "127.0.0.2": second })) {
      await server.edit({}, at(first.port, address));
      await server.sendHeartbeats();
      expect(await server.addressesFor()).toEqual([address]);
      expect((await server.get("/x")).headers.location).toBe(`${target.url}/x`);
      expect(target.requests[0].host).toBe("wiki.example.org");
    }
  });

  test("takes the site's remotes as they come and go, and pins may name them", async () => {
    await using targets = await startTargets({}, {});
    const [home] = targets.servers;
    const tokyo = { ...targets.specs[1], name: "tokyo", role: "Replica", weight: 1, disabled: false };
    const withRemotes = (...remotes: object[]) => ({ ...at(home.port, "127.0.0.1"), site: { ...site, remotes } });
    const spec = { siteRef: { name: "wiki" }, policy: "Static", pins: [{ from: ["10.0.0.0/8"], targets: ["tokyo"] }] };
    await using server = await startRedirector(spec, { location: withRemotes(tokyo) });
    expect([await server.addressesFor(), await server.addressesFor("10.0.0.0/24")]).toEqual([
      ["127.0.0.1"],
      ["192.0.2.2"],
    ]);

    await server.edit({}, withRemotes());
    expect(await server.addressesFor("10.0.0.0/24")).toEqual(["127.0.0.1"]);
    expect(server.logs).toContainEqual(
      expect.objectContaining({ target: "tokyo", msg: expect.stringContaining("spec.pins") }),
    );
  });

  test("resolves a load balancer's name, and sends HTTP clients to siteRef.url", async () => {
    await using target = await startTarget();
    const siteRef = { name: "wiki", url: "https://wiki.example.org" };
    await using server = await startRedirector({ siteRef, http: {} }, { location: at(target.port, "localhost") });
    expect(await server.addressesFor()).toEqual(["127.0.0.1"]);
    expect((await server.get("/x")).headers.location).toBe("https://wiki.example.org/x");
  });
});
