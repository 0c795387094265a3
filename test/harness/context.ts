import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { pino } from "pino";
import { Registry } from "prom-client";
import type { Host, Member } from "../../sidecar/runtime/host/host.ts";

/** Stands still, on a whole second, until a test moves it. */
export class TestClock {
  #startMs = Math.floor(Date.now() / 1000) * 1000;
  #passedMs = 0;

  nowMs = () => this.#startMs + this.#passedMs;
  steadyMs = () => this.#passedMs;

  advance(seconds: number) {
    this.#passedMs += seconds * 1000;
  }

  /** The HTTP date that many seconds from now. */
  date(seconds = 0) {
    return new Date(this.nowMs() + seconds * 1000).toUTCString();
  }
}

export interface HostOptions {
  replica?: string;
  /** Given: it outlives the host, as for a restart. */
  dataDir?: string;
  /** By default the replica is told that it is alone. With `null` it hears nothing until `setMembers`. */
  members?: Member[] | null;
}

/** Binds free loopback ports, and hears of bundles and members only from the test. */
export class TestHost implements Host {
  replica;
  dataDir;
  bindAddress = "127.0.0.1";
  drainGraceMs = 0;
  reports = [];
  #ownsDataDir;
  #members;
  #bundle;
  #memberWatchers = [];
  #bundleWatchers = [];

  constructor({ replica = "replica-0", dataDir, members }: HostOptions = {}) {
    this.replica = replica;
    this.#ownsDataDir = dataDir === undefined;
    this.dataDir = dataDir ?? mkdtempSync(join(tmpdir(), "spindrift-test-"));
    this.#members = members === undefined ? [{ name: replica, peer: "127.0.0.1:0", state: "ready" }] : members;
  }

  portFor(_name, _declared) {
    return 0;
  }

  watchBundle(take) {
    this.#bundleWatchers.push(take);
    if (this.#bundle) take(this.#bundle);
  }

  watchMembers(take) {
    this.#memberWatchers.push(take);
    if (this.#members) take(this.#members);
  }

  setBundle(bundle) {
    this.#bundle = bundle;
    for (const take of this.#bundleWatchers) take(bundle);
  }

  setMembers(members: Member[]) {
    this.#members = members;
    for (const take of this.#memberWatchers) take(members);
  }

  report(report) {
    this.reports.push(report);
  }

  async close() {
    if (this.#ownsDataDir) rmSync(this.dataDir, { recursive: true, force: true });
  }
}

/** A Context whose logs land in `logs` (parsed) and `accessLines`. Dispose of it to remove its data folder. */
export function testContext({ clock = new TestClock(), ...options }: HostOptions & { clock?: TestClock } = {}) {
  const host = new TestHost(options);
  const logs = [];
  const accessLines: string[] = [];
  return {
    host,
    clock,
    logs,
    accessLines,
    log: pino({ level: "debug" }, { write: (line) => logs.push(JSON.parse(line)) }),
    metrics: new Registry(),
    accessLog: new Writable({
      write(chunk, _encoding, done) {
        accessLines.push(...chunk.toString().split("\n").filter(Boolean));
        done();
      },
    }),
    [Symbol.asyncDispose]: () => host.close(),
  };
}
