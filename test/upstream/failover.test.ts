import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { startOrigin } from "../harness/origin.ts";
import { OK, PATIENTLY, startRawOrigin, startRefusingOrigin, startUpstream } from "../origin/rig.ts";

const hangUp = (socket) => socket.destroy();
const withBody = (method) => ({ method, body: { stream: Readable.from(["data"], { objectMode: false }), length: 4 } });

test("an origin that refuses gives an error that names the cause and hides the address", async () => {
  await using dead = await startRefusingOrigin();
  await using site = await startUpstream({ origins: [{ url: dead.url }] });
  for (let round = 0; round < 5; round++) {
    expect(await site.problem("/")).toEqual({
      status: 502,
      reason: "origin-refused",
      proxyError: "connection_refused",
      message: "The origin refused the connection.",
    });
  }
  expect(site.logs).toMatchObject([
    { origin: dead.url, msg: "a request to the origin failed", detail: expect.stringContaining("ECONNREFUSED") },
    { origin: dead.url, msg: "the origin is ejected" },
  ]);
});

test("any request that was never sent goes to the next origin, with its body whole", async () => {
  await using dead = await startRefusingOrigin();
  await using live = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: dead.url }, { url: live.url }] });
  await site.fetch("/", withBody("POST"));
  expect(live.requests).toMatchObject([{ method: "POST", body: "data" }]);
  expect(await site.metrics.metrics()).toContain(`spindrift_origin_retries_total{origin="${live.url}"} 1`);
});

test.each([
  ["GET", { method: "GET" }, 1],
  ["DELETE", { method: "DELETE" }, 1],
  ["POST with no body", { method: "POST" }, 0],
  ["PUT with a body", withBody("PUT"), 0],
  ["an unknown method", { method: "FROB" }, 0],
])("once sent, %s is repeated only if that is harmless", async (_name, ask, repeats) => {
  await using broken = await startRawOrigin(hangUp);
  await using live = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: broken.url }, { url: live.url }] });
  const outcome = await site.fetch("/", ask).catch((error) => error.problem);
  expect([broken.heads.length, live.requests.length, outcome.status]).toEqual([1, repeats, repeats ? 404 : 502]);
});

test.each([
  [0, 1],
  [1, 2],
  [3, 4],
])("with %i retries, %i origins are tried", async (retries, tries) => {
  await using broken = await startRawOrigin(hangUp);
  const origins = ["a", "b", "c", "d", "e"].map((host) => ({ url: broken.url, host }));
  await using site = await startUpstream({ origins, failover: { retries } });
  expect(await site.problem("/")).toMatchObject({ proxyError: "connection_terminated" });
  expect([broken.heads.length, new Set(broken.heads).size]).toEqual([tries, tries]);
});

test("a lone origin is tried once more after a hang-up, but not after a timeout", async () => {
  await using broken = await startRawOrigin(hangUp);
  await using silent = await startRawOrigin("");
  await using site = await startUpstream({ origins: [{ url: broken.url }], failover: { retries: 9 } });
  await site.problem("/");
  await site.edit({ origins: [{ url: silent.url, timeouts: { firstByte: "1ms" } }] });
  await site.problem("/");
  expect([broken.sockets.length, silent.sockets.length]).toEqual([2, 1]);
});

describe("a failing status", () => {
  test.each([
    [503, {}, "GET", "good"],
    [500, {}, "GET", "bad"],
    [500, { statuses: [500] }, "GET", "good"],
    [503, { statuses: [] }, "GET", "bad"],
    [503, {}, "POST", "bad"],
  ])("%i under %j gives a %s the %s answer", async (status, failover, method, expected) => {
    await using origin = await startOrigin();
    origin.answer("/bad/", "bad", { status });
    origin.answer("/good/", "good");
    const origins = [{ url: `${origin.url}/bad` }, { url: `${origin.url}/good` }];
    await using site = await startUpstream({ origins, failover });
    expect(await site.text("/", { method })).toBe(expected);
  });

  test("is passed on when nothing better comes", async () => {
    await using origin = await startOrigin();
    await using dead = await startRefusingOrigin();
    origin.answer("/", "back soon", { status: 503 });
    await using site = await startUpstream({ origins: [{ url: origin.url }, { url: dead.url }] });
    expect(await site.fetch("/")).toMatchObject({ status: 503, text: "back soon" });
    expect(origin.requests).toHaveLength(1);
  });

  test("gives up its connection when something better does", async () => {
    await using bad = await startRawOrigin("HTTP/1.1 503 No\r\nContent-Length: 99\r\n\r\n");
    await using good = await startRawOrigin(OK);
    await using site = await startUpstream({ origins: [{ url: bad.url }, { url: good.url }] });
    expect(await site.text("/")).toBe("ok");
    await expect.poll(() => bad.sockets[0].destroyed, PATIENTLY).toBe(true);
  });
});

describe("passive checks", () => {
  test("eject an origin for a time, in which its backup serves", async () => {
    await using main = await startOrigin();
    await using backup = await startRawOrigin(OK);
    const origins = [{ url: backup.url, backup: true }, { url: main.url }];
    await using site = await startUpstream({ origins, failover: { failures: 2, ejectFor: "30s" } });
    main.answer("/", "sick", { status: 503 });
    for (let round = 0; round < 5; round++) expect(await site.text("/")).toBe("ok");
    expect([main.requests.length, site.states()]).toEqual([2, ["up", "ejected"]]);
    expect(await site.metrics.metrics()).toContain(`spindrift_origin_up{origin="${main.url}"} 0`);

    site.clock.advance(30);
    await site.text("/");
    expect([main.requests.length, site.states()]).toEqual([3, ["up", "ejected"]]);

    main.answer("/", "well");
    site.clock.advance(29);
    expect(await site.text("/")).toBe("ok");
    site.clock.advance(1);
    expect(await site.text("/")).toBe("well");
  });

  test("count only failures in a row, and never shut out the last origin", async () => {
    await using origin = await startOrigin();
    await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { failures: 2 } });
    origin.answer("/bad", "", { status: 502 });
    for (const target of ["/bad", "/", "/bad"]) await site.fetch(target);
    expect(site.states()).toEqual(["up"]);
    await site.fetch("/bad");
    expect(site.states()).toEqual(["ejected"]);
    expect((await site.fetch("/")).status).toBe(404);
    expect(site.states()).toEqual(["up"]);
  });
});

describe("active checks", () => {
  test("take an origin out and bring it back after the stated runs", async () => {
    await using origin = await startOrigin();
    const checks = Array.from({ length: 7 }, () => origin.hold("/health"));
    const healthCheck = { path: "/health", interval: "1ms", timeout: "never", failures: 2, successes: 2 };
    await using site = await startUpstream({
      hosts: ["*.site.test", "site.test"],
      origins: [{ url: `${origin.url}/app`, healthCheck }],
    });
    expect((await checks[0].arrived).headers.host).toBe("site.test");
    const states = [];
    for (const [index, status] of [500, 200, 404, 500, 302, 200].entries()) {
      checks[index].answer("", { status });
      await checks[index + 1].arrived;
      states.push(...site.states());
      if (index === 3) expect(await site.problem("/")).toMatchObject({ status: 503, reason: "origin-down" });
    }
    expect(states).toEqual(["up", "up", "up", "down", "down", "up"]);
    expect(origin.count("/app/")).toBe(0);
  });

  test("fail an origin that is too slow, whose requests then go elsewhere", async () => {
    await using silent = await startRawOrigin("");
    await using live = await startRawOrigin(OK);
    const healthCheck = { timeout: "5ms", interval: "1h", failures: 1 };
    await using site = await startUpstream({ origins: [{ url: silent.url, healthCheck }, { url: live.url }] });
    await expect
      .poll(() => site.upstream.status()[0], PATIENTLY)
      .toMatchObject({ state: "down", lastFailure: { detail: "no answer within 5 ms" } });
    expect([await site.text("/"), await site.text("/")]).toEqual(["ok", "ok"]);
  });

  test("stop when their origin is removed", async () => {
    await using origin = await startOrigin();
    const check = origin.hold("/");
    await using site = await startUpstream({ origins: [{ url: origin.url, healthCheck: { timeout: "never" } }] });
    const { socket } = await check.arrived;
    await site.edit({ origins: [{ url: origin.url }] });
    await expect.poll(() => socket.destroyed, PATIENTLY).toBe(true);
  });
});
