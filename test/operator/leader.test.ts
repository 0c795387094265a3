import { once } from "node:events";
import { pino } from "pino";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { KubernetesApiError } from "../../crds/shared/kubernetes-client.ts";
import { runLeaderElection } from "../../operator/leader-election.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Two copies around one compare-and-swap cell, on a fake clock. The cluster tests show the same with a real Lease. */
async function election() {
  const cell = { lease: undefined, version: 0 };
  function join(identity) {
    const copy = { isCutOff: false, term: undefined, stop: new AbortController() };
    async function get() {
      if (copy.isCutOff) throw new Error("unreachable");
      return cell.lease;
    }
    async function write(_ref, body) {
      if (copy.isCutOff) throw new Error("unreachable");
      if (body.metadata.resourceVersion !== cell.lease?.metadata.resourceVersion)
        throw new KubernetesApiError(409, "conflict");
      return (cell.lease = { ...body, metadata: { resourceVersion: `${++cell.version}` } });
    }
    const client = { get, create: write, replace: write };
    const pause = () => new Promise((resolve) => setTimeout(resolve, 2000));
    const lead = (term) => once((copy.term = term).signal, "abort");
    runLeaderElection(
      { client, identity, log: pino({ enabled: false }), monotonicMs: Date.now, pause, lead },
      copy.stop.signal,
    );
    return copy;
  }
  const first = join("first");
  await vi.advanceTimersByTimeAsync(1300);
  return { cell, first, second: join("second") };
}

function mayWrite({ term }) {
  try {
    term.assertHeld();
    return !term.signal.aborted;
  } catch {
    return false;
  }
}

async function secondsUntil(holds, ...copies) {
  for (let tenths = 0; tenths < 600; tenths++) {
    expect(copies.filter(mayWrite).length).toBeLessThan(2);
    if (holds()) return tenths / 10;
    await vi.advanceTimersByTimeAsync(100);
  }
  return Infinity;
}

test("a leader that is cut off stops writing before the standby starts, which is within 16 s", async () => {
  const { first, second } = await election();
  expect(await secondsUntil(() => !mayWrite(first), first, second)).toBe(Infinity);
  first.isCutOff = true;
  expect(await secondsUntil(() => mayWrite(second), first, second)).toBeLessThanOrEqual(16);
  first.isCutOff = false;
  expect(await secondsUntil(() => mayWrite(first), first, second)).toBe(Infinity);
});

test("a leader that stops hands over without the wait", async () => {
  const { first, second } = await election();
  first.stop.abort();
  expect(await secondsUntil(() => mayWrite(second), first, second)).toBeLessThan(5);
});

test("deleting the Lease never makes two leaders", async () => {
  const { cell, first, second } = await election();
  await vi.advanceTimersByTimeAsync(1000);
  cell.lease = undefined;
  expect(await secondsUntil(() => mayWrite(second), first, second)).toBe(Infinity);
  expect(mayWrite(first)).toBe(true);
});
