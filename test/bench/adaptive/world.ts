// One replica's real cache and strategies on a simulated clock, before a simulated origin that keeps the true score.
import { pino } from "pino";
import { durationMs } from "../../../crds/fields/units.ts";
import { CurrentPolicy } from "../../../sidecar/cache/current-policy.ts";
import { parseAddress } from "../../../sidecar/http/address.ts";
import { isNotModified } from "../../../sidecar/http/conditions.ts";
import { Fields } from "../../../sidecar/http/fields.ts";
import { chain } from "../../../sidecar/http/stage.ts";
import { PeerRpc } from "../../../sidecar/pool/rpc.ts";
import { PurgeLog } from "../../../sidecar/purge/log/log.ts";
import { Configurator } from "../../../sidecar/runtime/configurator.ts";
import { createCache } from "../../../sidecar/serve/cache.ts";
import { createStore } from "../../../sidecar/store/tiers.ts";
import { createAdaptive, REPORTS_PER_INTERVAL } from "../../../sidecar/strategy/adaptive/adaptive.ts";
import { HEAD_BYTES, totalOf } from "../../../sidecar/strategy/adaptive/replay.ts";
import { createInvalidate } from "../../../sidecar/strategy/invalidate/invalidate.ts";
import { currentUpstream } from "../../../sidecar/upstream/upstream.ts";
import { bundleOf } from "../../harness/bundle.ts";
import { testContext } from "../../harness/context.ts";

export interface Document {
  path: string;
  bytes: number;
  delayMs: number;
  /** How long it had been unchanged at the start. */
  ageMs: number;
  /** Whether the application purges it when it changes. */
  purges?: boolean;
  validators?: "both" | "etag" | "none";
}

export interface Event {
  atMs: number;
  document: Document;
  is: "request" | "update";
}

const START_MS = Date.UTC(2026, 0, 1);
const HOST = "site.test";
const CLIENT = parseAddress("127.0.0.1");

function requestFor(url: string, headers = Fields.none) {
  const target = url.slice(`http://${HOST}`.length);
  const authority = { scheme: "http", host: HOST, authority: HOST, keyBase: `http://${HOST}`, port: 8080 };
  return { ...authority, method: "GET", target, path: target, client: CLIENT, headers, upstreamHeaders: () => headers };
}

export async function startWorld(documents: Document[], policy: object) {
  let [passedMs, waitedMs] = [0, 0];
  // Only the steady clock moves while the origin answers, so that the trace keeps its times.
  const clock = { nowMs: () => START_MS + passedMs, steadyMs: () => passedMs + waitedMs };
  const context = { ...testContext({ clock }), log: pino({ level: "warn" }) };
  const states = new Map(
    documents.map((each) => [each.path, { ...each, version: 0, modifiedMs: START_MS - each.ageMs }]),
  );
  let score = { delaySeconds: 0, staleResponses: 0, bytes: 0 };

  const origin = {
    partition: () => "",
    async fetch(request, outgoing) {
      const { bytes, delayMs, version, modifiedMs, validators = "both" } = states.get(outgoing.target);
      const etag = validators === "none" ? undefined : `"${version}"`;
      const modified = validators === "both" ? new Date(modifiedMs).toUTCString() : undefined;
      const status = isNotModified(outgoing.headers, { etag }) ? 304 : 200;
      const body = Buffer.alloc(status === 200 ? bytes : 0, `${version} `);
      const headers = Fields.of({ ETag: etag, "Last-Modified": modified, "X-Version": version });
      score.bytes += HEAD_BYTES + body.length;
      if (request.isClient) score.delaySeconds += delayMs / 1000;
      await Promise.resolve();
      waitedMs = delayMs;
      return { status, headers, body, length: body.length };
    },
  };

  const log = new PurgeLog("world", clock.nowMs);
  const submit = async (orders) => orders.forEach((order) => log.accept(order));
  const purges = {
    stamp: () => log.stamp(),
    statusOf: (entry) => log.statusOf(entry),
    tagsOf: () => [],
    submit,
    invalidate: (names) => submit([{ effect: "hard", scope: "url", names }]),
  };
  const rpc = new PeerRpc({ self: { name: "world" } });
  const store = createStore(context);
  const current = new CurrentPolicy();
  const deps = { policy: current, purges, pool: { rpc, ownerOf: () => "world" }, links: { rpc: { handle() {} } } };
  const config = new Configurator();
  config.add(store);
  config.add(current);
  const adaptive = config.add(createAdaptive(context, deps));
  const upstream = currentUpstream(config.derive(() => chain(adaptive.observer)(origin)));
  const alone = { peers: { fetchFromPeer() {} }, loops: { check() {} } };
  const cache = config.add(createCache(context, { ...deps, ...alone, store, upstream, adaptive }));
  const admission = { internal: ({ url, headers }) => requestFor(url, headers) };
  const invalidate = config.add(createInvalidate(context, { ...deps, store, upstream, cache, admission }));
  const bundle = bundleOf({ policy: { ...policy, heartbeat: { maxChecksPerSecond: 10_000, ...policy.heartbeat } } });
  await config.apply(async () => bundle);
  await invalidate.start();

  const { heartbeat, adaptation } = bundle.config.policy;
  const intervalMs = durationMs(adaptation.interval);
  const tasks = [
    [current.current.uses("Invalidate") ? durationMs(heartbeat.interval) : Infinity, invalidate.heartbeat],
    [intervalMs / REPORTS_PER_INTERVAL, adaptive.reporting],
    [intervalMs, adaptive.adapting],
  ].map(([everyMs, task]) => {
    task.every(Infinity);
    return { everyMs, task, dueMs: everyMs };
  });

  async function runUntil(atMs: number) {
    for (let next; (next = tasks.reduce((one, other) => (other.dueMs < one.dueMs ? other : one))).dueMs <= atMs;) {
      [passedMs, waitedMs] = [next.dueMs, 0];
      next.dueMs += next.everyMs;
      await next.task.run();
    }
    [passedMs, waitedMs] = [atMs, 0];
  }

  return {
    explain: (path: string) => adaptive.explain(requestFor(`http://${HOST}${path}`)),

    async switches() {
      const { values } = await context.metrics.getSingleMetric("spindrift_adaptive_switches_total").get();
      return values.reduce((sum, { value }) => sum + value, 0);
    },

    /** Plays the events, and gives what they truly cost. */
    async play(events: Event[], untilMs: number) {
      score = { delaySeconds: 0, staleResponses: 0, bytes: 0 };
      for (const { atMs, document, is } of events) {
        await runUntil(atMs);
        const state = states.get(document.path);
        if (is === "update") {
          Object.assign(state, { version: state.version + 1, modifiedMs: clock.nowMs() });
          if (state.purges) await purges.invalidate([HOST + state.path]);
          continue;
        }
        const response = await cache.serve({ ...requestFor(`http://${HOST}${state.path}`), isClient: true });
        response.release?.();
        if (Number(response.headers.get("x-version")) !== state.version) score.staleResponses++;
      }
      await runUntil(untilMs);
      return { ...score, total: totalOf(score, adaptation.weights) };
    },

    async [Symbol.asyncDispose]() {
      await config.close();
      await context.host.close();
    },
  };
}
