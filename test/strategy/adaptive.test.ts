import { expect, test } from "vitest";
import { reconsider } from "../../sidecar/strategy/adaptive/choice.ts";
import { HOUR, MINUTE, traceOf } from "../bench/adaptive/traces.ts";
import { startWorld } from "../bench/adaptive/world.ts";
import { startSites } from "../harness/sites.ts";
import { explainAt } from "../harness/explain.ts";
import { HOST } from "../harness/pool.ts";
import { until } from "../harness/until.ts";

const BUSY = { bytes: 1000, delayMs: 100, requestEveryMs: 5000 };
const ARTICLE = { ...BUSY, path: "/article", updateEveryMs: 10 * MINUTE, purges: true };
const TICKER = { ...BUSY, path: "/ticker", updateEveryMs: 2000, validators: "etag" };
const ASSET = { ...BUSY, path: "/asset", updateEveryMs: 300 * 24 * HOUR };

async function learn(habits, policy = {}, lengthMs = 2 * HOUR) {
  const trace = traceOf(habits, 8 * HOUR, 1);
  const world = await startWorld(trace.documents, { strategy: "Adaptive", ...policy });
  const score = await world.play(trace.between(0, lengthMs), lengthMs);
  return Object.assign(world, { trace, score });
}

async function strategies(world, ...habits) {
  return Promise.all(habits.map(async ({ path }) => (await world.explain(path)).strategy));
}

test("each document gets the strategy that suits its habits, and keeps it", async () => {
  await using world = await learn([ARTICLE, TICKER, ASSET]);
  const [article, ticker, asset] = await strategies(world, ARTICLE, TICKER, ASSET);
  expect([article, ticker]).toEqual(["Invalidate", "PureProxy"]);
  expect(["Alex", "Invalidate"]).toContain(asset);

  const switches = await world.switches();
  const later = await world.play(world.trace.between(2 * HOUR, 6 * HOUR), 6 * HOUR);
  expect(await world.switches()).toBe(switches);
  expect(later.staleResponses).toBe(0);
});

test("a document that has not changed yet goes to Alex only if the heartbeat cannot ask", async () => {
  const monthly = { ...ASSET, updateEveryMs: 30 * 24 * HOUR };
  await using watched = await learn([monthly]);
  const { costs, strategy, updates } = await watched.explain(monthly.path);
  expect([strategy, updates]).toEqual(["Invalidate", 0]);
  expect(costs.Alex.total).toBeLessThan(costs.Invalidate.total);

  await using unwatched = await learn([ASSET], { heartbeat: { interval: "never" } });
  expect(await strategies(unwatched, ASSET)).toEqual(["Alex"]);
});

test("the replay's cost is close to what the strategy truly costs", async () => {
  const listing = { ...BUSY, path: "/listing", updateEveryMs: 3 * MINUTE };
  await using world = await learn([listing], { adaptation: { minRequests: 1_000_000 } });
  const { costs, strategy } = await world.explain("/listing");
  expect(strategy).toBe("Ttl");
  expect(costs.Ttl.total / world.score.total).toBeGreaterThan(0.75);
  expect(costs.Ttl.total / world.score.total).toBeLessThan(1.33);
});

test("the weights decide", async () => {
  await using patient = await learn([TICKER], { adaptation: { weights: { stale: 0 } } });
  expect(await strategies(patient, TICKER)).toEqual(["Invalidate"]);

  const heavy = { ...ARTICLE, bytes: 100_000, purges: false };
  await using exact = await learn([heavy], { adaptation: { weights: { delay: 0, traffic: 0 } } });
  await using thrifty = await learn([heavy], { adaptation: { weights: { delay: 0, traffic: 1000 } } });
  await using hasty = await learn([heavy], { adaptation: { weights: { delay: 1000, traffic: 0 } } });
  expect(await strategies(exact, heavy)).toEqual(["PureProxy"]);
  expect(await strategies(thrifty, heavy)).not.toEqual(["PureProxy"]);
  expect(await strategies(hasty, heavy)).toEqual(["Invalidate"]);
});

test("thin evidence changes nothing", async () => {
  const rare = { ...TICKER, requestEveryMs: 15 * MINUTE };
  await using world = await learn([rare], { adaptation: { initial: "Invalidate" } });
  expect(await world.explain(rare.path)).toMatchObject({ strategy: "Invalidate", evidence: "none" });
});

test("documents that are each too rare to evaluate are evaluated together", async () => {
  const rare = Array.from({ length: 60 }, (_, n) => ({ ...ASSET, path: `/${n}`, requestEveryMs: 15 * MINUTE }));
  await using world = await learn(rare);
  expect(await world.explain("/never-asked-for")).toMatchObject({ strategy: "Invalidate", evidence: "rule" });
});

test("with the interval never, every document keeps the initial strategy", async () => {
  await using world = await learn([TICKER], { adaptation: { interval: "never", initial: "Invalidate" } });
  expect(await world.explain(TICKER.path)).toMatchObject({ strategy: "Invalidate", requests: 0 });
});

test("history is bounded in documents and in time", async () => {
  await using world = await learn([ASSET], { adaptation: { maxDocuments: 2 } }, 6 * HOUR);
  expect((await world.explain(ASSET.path)).requests).toBeLessThan((2.2 * HOUR) / ASSET.requestEveryMs);

  const three = [0, 1, 2].map((n) => ({ ...ASSET, path: `/${n}` }));
  await using crowded = await learn(three, { adaptation: { maxDocuments: 2 } }, HOUR);
  const known = await Promise.all(three.map(async ({ path }) => (await crowded.explain(path)).requests > 0));
  expect(known.filter(Boolean)).toHaveLength(2);
});

test("a slightly better strategy waits for a whole window to agree, and a far better one does not", () => {
  const estimates = (alex: number) => {
    const totals = { PureProxy: 500, Ttl: 100, Alex: alex, Invalidate: 500 };
    return Object.fromEntries(Object.entries(totals).map(([choice, total]) => [choice, { total, margin: 0 }]));
  };
  const after = (costs: number[]) => costs.map(estimates).reduce(reconsider, { choice: "Ttl" }).choice;
  expect(after(Array(20).fill(85))).toBe("Ttl");
  expect(after([70, 70, 70, 70, 70, 70, 90, 70])).toBe("Ttl");
  expect(after(Array(7).fill(70))).toBe("Alex");
  expect(after([30])).toBe("Alex");
});

test("the home counts its remotes' requests, and a remote follows and explains its choice", async () => {
  const adaptation = { interval: "400ms", minRequests: 5, weights: { stale: 0 } };
  const policy = { strategy: "Adaptive", ttl: "1ms", adaptation };
  await using sites = await startSites({ home: { replicas: 2, policy }, remotes: { tokyo: {} } });
  const { origin, home, remote, clock } = sites;
  const [tokyo] = remote.replicas;
  origin.answer("/page", "text", { headers: { etag: '"1"' } });
  await until(async () => {
    clock.advance(0.01);
    return (await tokyo.get("/page")).cacheStatus === "spindrift; hit";
  });

  for (const replica of [tokyo, ...home.replicas]) {
    const { adaptation: shown } = await explainAt(replica, { url: `http://${HOST}/page` });
    expect(shown.strategy).toBe("Invalidate");
    expect(shown.costs.Invalidate.total).toBeLessThan(shown.costs.Ttl.total);
  }
});
