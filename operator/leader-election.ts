import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { isApiError } from "../crds/shared/kubernetes-client.ts";
import type { ObjectClient } from "./api/client.ts";

// Written by hand: @kubernetes/client-node has no leader election. The protocol is client-go's.

interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec?: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

export interface ElectionOptions {
  client: ObjectClient;
  namespace: string;
  name: string;
  identity: string;
  log: Logger;
  /** Runs for one term, and resolves after `term.signal` aborts. */
  lead(term: LeaderTerm): Promise<void>;
  monotonicMs?: () => number;
  pause?: (signal: AbortSignal) => Promise<void>;
}

export interface LeaderTerm {
  signal: AbortSignal;
  /** Throws unless the Lease is surely still held. A process that was frozen learns here, before any timer fires. */
  assertHeld(): void;
}

/** A standby waits this long after the last renewal that it saw. With two polls, it leads within 16 s. */
const LEASE_SECONDS = 12;
/** A leader stops this long after it began its last good renewal, which leaves time for writes in flight to land. */
const RENEW_DEADLINE_MS = 8000;
const RETRY_PERIOD_MS = 2000;
export const LEASE_TIMEOUT_MS = 2 * RETRY_PERIOD_MS;

/** Leads whenever it holds the Lease, and gives the Lease up when `stop` aborts. */
export async function runLeaderElection(options: ElectionOptions, stop: AbortSignal): Promise<void> {
  const { client, namespace, name, identity, log, monotonicMs = () => performance.now() } = options;
  const pause = options.pause ?? ((signal) => sleep(RETRY_PERIOD_MS, undefined, { signal }).catch(() => {}));
  const ref = { kind: "Lease", namespace, name } as const;
  let observed: { lease: Lease; atMs: number } | undefined;
  let heldUntilMs = 0;
  let term: { end: AbortController; ended: Promise<void> } | undefined;

  async function write(spec: object, before: Lease | undefined): Promise<void> {
    const body = { metadata: before?.metadata ?? { name }, spec: { ...before?.spec, ...spec } };
    const lease = await (before ? client.replace(ref, body) : client.create(ref, body));
    observed = { lease, atMs: monotonicMs() };
  }

  async function tryAcquireOrRenew(): Promise<void> {
    const lease = await client.get<Lease>(ref);
    // Expiry is judged by this process's own clock, so the two copies' clocks need not agree.
    if (lease && lease.metadata.resourceVersion !== observed?.lease.metadata.resourceVersion) {
      observed = { lease, atMs: monotonicMs() };
    }
    // A deleted Lease still binds until it would have run out: its holder may not have noticed yet.
    const { holderIdentity, leaseDurationSeconds = LEASE_SECONDS, leaseTransitions = 0 } = observed?.lease.spec ?? {};
    const isOurs = holderIdentity === identity;
    if (!isOurs) heldUntilMs = 0;
    if (!isOurs && holderIdentity && monotonicMs() < (observed?.atMs ?? 0) + leaseDurationSeconds * 1000) return;

    const beganAtMs = monotonicMs();
    const renewTime = new Date().toISOString().replace("Z", "000Z");
    const taken = isOurs ? {} : { acquireTime: renewTime, leaseTransitions: leaseTransitions + 1 };
    await write({ holderIdentity: identity, leaseDurationSeconds: LEASE_SECONDS, renewTime, ...taken }, lease);
    heldUntilMs = beganAtMs + RENEW_DEADLINE_MS;
  }

  function assertHeld(): void {
    if (monotonicMs() >= heldUntilMs) throw new Error("this copy no longer holds the Lease");
  }

  async function endTerm(): Promise<void> {
    term?.end.abort();
    await term?.ended;
    term = undefined;
  }

  while (!stop.aborted) {
    await tryAcquireOrRenew().catch((error: unknown) => {
      if (!isApiError(error, 409)) log.warn({ cause: String(error) }, "cannot read or renew the Lease");
    });
    const isHeld = monotonicMs() < heldUntilMs;
    if (isHeld && !term) {
      log.info("leading");
      const end = new AbortController();
      setMaxListeners(0, end.signal);
      term = { end, ended: options.lead({ signal: end.signal, assertHeld }) };
    } else if (!isHeld && term) {
      log.warn("lost the Lease; standing by");
      await endTerm();
    }
    await pause(stop);
  }
  if (!term) return;
  await endTerm();
  await write({ holderIdentity: "" }, observed?.lease).catch((error: unknown) => {
    log.warn({ cause: String(error) }, "cannot give the Lease up; the standby will wait for it to run out");
  });
}
