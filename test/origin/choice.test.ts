import { describe, expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { startOrigin } from "../harness/origin.ts";
import { requestOf, startUpstream } from "./rig.ts";

/** One server stands for many origins, each under its own prefix, and answers with that prefix. */
async function startMany() {
  const origin = await startOrigin();
  origin.server.removeAllListeners("request").on("request", ({ url }, response) => response.end(url.split("/")[1]));
  return { ...origin, at: (name, settings = {}) => ({ url: `${origin.url}/${name}`, ...settings }) };
}

async function answers(site, count, optionsFor = () => ({})) {
  let names = "";
  for (let index = 0; index < count; index++) names += await site.text(`/page-${index}`, optionsFor(index));
  return names;
}

describe("match", () => {
  test("picks the first group that fits, and the one with no match last", async () => {
    await using many = await startMany();
    const origins = [
      many.at("rest"),
      many.at("a", { match: { paths: ["/api/*", "/v2/*"], hosts: ["site.test"] } }),
      many.at("late", { match: { paths: ["/api/late"] } }),
      many.at("b", { match: { hosts: ["site.test"], paths: ["/v2/*", "/api/*"] } }),
    ];
    await using site = await startUpstream({ origins });
    const names = [await site.text("/api/late"), await site.text("/v2/x"), await site.text("/")];
    expect(names).toEqual(["a", "b", "rest"]);
    expect(await site.text("/api/late", { host: "other.test" })).toBe("late");
  });

  test("may fit no origin", async () => {
    await using many = await startMany();
    await using site = await startUpstream({ origins: [many.at("a", { match: { paths: ["/api/*"] } })] });
    expect(await site.problem("/")).toMatchObject({ status: 404, proxyError: "destination_not_found" });
  });

  test("on more than the URL gives its group a partition, which outlives its members", async () => {
    await using many = await startMany();
    const staff = { match: { from: ["10.0.0.0/8"] } };
    const beta = { match: { headers: { "X-Beta": ["*"] } } };
    const api = { match: { paths: ["/api/*"] } };
    await using site = await startUpstream({
      origins: [many.at("a", staff), many.at("b", beta), many.at("c", api), many.at("d")],
    });
    const partition = (target, options) => site.upstream.partition(requestOf(target, options));
    const ofStaff = partition("/", { client: "10.1.1.1" });
    expect(new Set([ofStaff, partition("/", { headers: { "X-Beta": "1" } }), ""]).size).toBe(3);
    expect([partition("/"), partition("/api/x")]).toEqual(["", ""]);
    await site.edit({ origins: [many.at("d"), many.at("e", staff)] });
    expect(partition("/", { client: "10.1.1.1" })).toBe(ofStaff);
  });
});

describe("balance", () => {
  test("RoundRobin interleaves by weight, and leaves out backups and a weight of 0", async () => {
    await using many = await startMany();
    const origins = [
      many.at("a", { weight: 2 }),
      many.at("b"),
      many.at("c", { weight: 0 }),
      many.at("d", { backup: true }),
    ];
    await using site = await startUpstream({ origins });
    expect(await answers(site, 6)).toBe("abaaba");
  });

  test("UrlHash follows the weights, is the same in any order, and moves only a lost origin's URLs", async () => {
    await using many = await startMany();
    const [a, b, c] = [many.at("a", { weight: 4 }), many.at("b"), many.at("c")];
    await using site = await startUpstream({ origins: [a, b, c], balance: "UrlHash" });
    await using other = await startUpstream({ origins: [b, a], balance: "UrlHash" });
    const before = await answers(site, 300);
    const share = before.replaceAll(/[bc]/g, "").length / 300;
    expect(Math.abs(share - 4 / 6)).toBeLessThan(0.14);
    const after = await answers(other, 300, (index) => ({ client: `10.0.0.${index % 200}` }));
    expect(after).toMatch(new RegExp(`^${before.replaceAll("c", "[ab]")}$`));
  });

  test("ClientHash keeps each client on one origin", async () => {
    await using many = await startMany();
    await using site = await startUpstream({ origins: [many.at("a"), many.at("b")], balance: "ClientHash" });
    const names = await answers(site, 80, (index) => ({ client: `10.0.0.${index >> 1}` }));
    expect(new Set(names.match(/../g))).toEqual(new Set(["aa", "bb"]));
  });
});

describe("hops", () => {
  const forwarded = (origin) => Fields.fromRaw(origin.requests.at(-1).rawHeaders).without(["host", "connection"]);

  test("a namesake in another cluster forwards a site's request, and its own replicas do not", async () => {
    await using origin = await startOrigin();
    const spec = { origins: [{ url: origin.url }] };
    await using first = await startUpstream(spec, { poolKey: "one" });
    await using sibling = await startUpstream(spec, { poolKey: "one" });
    await using namesake = await startUpstream(spec, { poolKey: "two" });
    await first.fetch("/", { headers: { Via: "1.0 fred", "CDN-Loop": 'other; note="open' } });
    expect(namesake.upstream.loop(requestOf("/", { headers: forwarded(origin) }))).toBeUndefined();
    await namesake.fetch("/", { headers: forwarded(origin) });

    const headers = forwarded(origin);
    expect(headers.all("via")).toEqual(["1.0 fred, 1.1 spindrift, 1.1 spindrift"]);
    const refusal = { status: 508, proxyError: "proxy_loop_detected" };
    expect(sibling.upstream.loop(requestOf("/", { headers }))).toMatchObject(refusal);
    expect(await sibling.problem("/", { headers })).toMatchObject(refusal);
    expect(origin.requests).toHaveLength(2);
  });

  test("Max-Forwards counts down, and the last hop answers", async () => {
    await using origin = await startOrigin();
    await using site = await startUpstream({ origins: [{ url: origin.url }] });
    const status = async (method, hops) =>
      (await site.fetch("/", { method, headers: { "Max-Forwards": hops } })).status;
    expect([await status("OPTIONS", 0), await status("TRACE", 0)]).toEqual([200, 501]);
    expect((await site.fetch("*", { method: "OPTIONS" })).status).toBe(200);
    expect([await status("OPTIONS", 3), await status("GET", 0)]).toEqual([404, 404]);
    expect(origin.requests.map(({ headers }) => headers["max-forwards"])).toEqual(["2", "0"]);
  });
});
