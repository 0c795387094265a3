import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Member } from "../../sidecar/runtime/host/host.ts";
import { scoreOf } from "../../sidecar/pool/ownership.ts";
import { createSite } from "../../sidecar/site/site.ts";
import { bundleOf, isForward, type BundleOptions } from "./bundle.ts";
import { open, send, type SendOptions } from "./client.ts";
import { TestClock, testContext } from "./context.ts";
import { startLink } from "./link.ts";
import { startOrigin } from "./origin.ts";
import { scratchFolder } from "./up.ts";
import { until } from "./until.ts";

/** The Host of every request, unless a test gives another. */
export const HOST = "site.test";

export interface PoolOptions extends BundleOptions {
  /** Default 3. They are named `replica-0` and so on. */
  replicas?: number;
  clock?: TestClock;
}

export interface JoinOptions {
  name?: string;
  dataDir?: string;
  poolKey?: string;
  /** Replicas that it cannot reach from the start. */
  cutFrom?: { name: string }[];
}

/**
 * Whole replicas in this process, before one scripted origin, with a relay on each path between two of them. The pool
 * plays the member list's part. Ages and leases go by `clock`; ticks and timeouts take real time. Loopback may purge.
 */
export async function startPool({ replicas: count = 3, clock = new TestClock(), ...options }: PoolOptions = {}) {
  const origin = await startOrigin({ clock });
  const folder = scratchFolder();
  const members = new Map<string, Member>();
  const links = new Map<string, Awaited<ReturnType<typeof startLink>>>();
  const names = new Set<string>();
  const nameAt = new Map<string, string>();
  /** Those that are running, oldest first. */
  const replicas = [];
  let current: BundleOptions = options;
  let starts = 0;

  const named = (name: string) => replicas.find((replica) => replica.name === name);
  const linksOf = (one, others = [...names].map((name) => ({ name }))) =>
    others.flatMap(({ name }) => [links.get(`${one.name} ${name}`), links.get(`${name} ${one.name}`)]).filter(Boolean);

  function bundle(poolKey?: string) {
    const origins = isForward(current.site) ? undefined : [{ url: origin.url }];
    const site = { origins, purge: { from: ["127.0.0.0/8"] }, ...current.site };
    const made = bundleOf({ ...current, site });
    return poolKey ? { ...made, secrets: { ...made.secrets, poolKey } } : made;
  }

  /** Changes a replica's line in the member list, or with no state removes it, and tells everyone. */
  function list({ name, peer }, state?: Member["state"]) {
    if (state) members.set(name, { name, peer, state });
    else members.delete(name);
    for (const { host } of replicas) host.setMembers([...members.values()]);
  }

  async function addRelays(name: string) {
    if (names.has(name)) return;
    const others = [...names];
    names.add(name);
    for (const other of others) {
      links.set(`${name} ${other}`, await startLink(() => named(other)?.peer));
      links.set(`${other} ${name}`, await startLink(() => named(name)?.peer));
    }
  }

  /** Starts a replica, and resolves when it is ready and listed so. Give a stopped one's `name` and `dataDir` to restart it. */
  async function add({ name = `replica-${names.size}`, dataDir, poolKey, cutFrom = [] }: JoinOptions = {}) {
    // A process is told from the one before by when it started.
    clock.advance(starts < count ? 0 : 0.001);
    dataDir ??= join(folder.path, `run-${starts}`);
    starts++;
    mkdirSync(dataDir, { recursive: true });
    await addRelays(name);
    for (const link of linksOf({ name }, cutFrom)) link.hold();

    const context = testContext({ clock, replica: name, dataDir, members: null });
    let isDead = false;
    const route = (address: string) => {
      if (isDead) return deadEnd.address;
      const link = links.get(`${name} ${nameAt.get(address)}`);
      // Where nothing listens, the refusal must be the system's own.
      return link && (link.isHeld() || named(nameAt.get(address))?.peer === address) ? link.address : address;
    };
    const role = createSite(context, { route });
    await role.configure(bundle(poolKey));
    const starting = role.start();
    await Promise.race([starting, until(() => role.addresses().peer)]);

    const address = () => Object.values(role.addresses().listeners)[0];
    const hosted = (sendOptions: SendOptions = {}) => ({
      ...sendOptions,
      headers: { host: HOST, ...sendOptions.headers },
    });
    const request = (target: string, sendOptions?: SendOptions) => send(address(), target, hosted(sendOptions));
    const remove = () => replicas.includes(replica) && replicas.splice(replicas.indexOf(replica), 1);
    const replica = {
      ...context,
      name,
      dataDir,
      role,
      peer: role.addresses().peer,
      get address() {
        return address();
      },
      request,
      get: (target: string, headers?: SendOptions["headers"]) => request(target, { headers }),
      open: (target: string, headers?: SendOptions["headers"]) => open(address(), target, hosted({ headers })),
      purge: (target: string, headers?: SendOptions["headers"]) => request(target, { method: "PURGE", headers }),
      status: () => role.status(),

      /** The sum of a metric's series that have these labels. */
      async metric(metricName: string, labels: Record<string, string> = {}) {
        const { values } = await context.metrics.getSingleMetric(metricName).get();
        const matching = values.filter((one) =>
          Object.entries(labels).every(([key, value]) => one.labels[key] === value),
        );
        return matching.reduce((sum, { value }) => sum + value, 0);
      },

      /** As on SIGTERM: it hands over, says goodbye and leaves the list. */
      async stop() {
        list(replica, "leaving");
        await role.drain(0);
        remove();
        list(replica);
      },

      /** As on SIGKILL: it sends nothing more, it stays listed, and `dataDir` becomes a copy of its folder as it was. */
      async kill() {
        replica.dataDir = join(folder.path, `remains-${starts++}`);
        cpSync(dataDir, replica.dataDir, { recursive: true });
        isDead = true;
        remove();
        for (const link of linksOf(replica)) link.reset();
        await role.drain(0);
      },
    };
    replicas.push(replica);
    nameAt.set(replica.peer, name);
    list(replica, "starting");
    await starting;
    list(replica, "ready");
    return replica;
  }

  const isSettled = () =>
    replicas.every((replica) => {
      const { members: seen, purges } = replica.status().pool;
      return purges.upToDate && replicas.every(({ name }) => seen.some((one) => one.name === name && one.answering));
    });
  /** Resolves when every running replica is up to date and reaches all the others. */
  const settled = () => until(isSettled);

  function ownerOf(target: string) {
    const score = scoreOf(`http://${HOST}${target}`);
    return replicas.toSorted((a, b) => score(b.name) - score(a.name))[0];
  }

  const deadEnd = await startLink(() => undefined);
  for (let index = 0; index < count; index++) await add();
  // A remote that has no link is never up to date.
  await until(() => isSettled() || replicas.some((replica) => replica.status().replicaOf?.state === "Down"));

  return {
    origin,
    clock,
    replicas,
    add,
    list,
    settled,
    /** Among the running replicas, under the default key. */
    ownerOf,
    /** The running replicas, but for the target's owner. */
    othersThan: (target: string) => replicas.filter((replica) => replica !== ownerOf(target)),

    /** Holds all bytes between one replica and some others, or all of them. To its peers it is frozen; clients still reach it. */
    cut(one, others?) {
      for (const link of linksOf(one, others)) link.hold();
    },

    /** Ends every cut. What was held arrives late, or with `lose` never. */
    mend({ lose = false } = {}) {
      for (const link of links.values()) {
        if (lose && link.isHeld()) link.reset();
        link.release();
      }
    },

    /** Moves the clock, and waits for the leases that this has ended to be renewed. */
    async advance(seconds: number) {
      clock.advance(seconds);
      await settled();
    },

    /** Replaces whichever of `site`, `policy`, `secrets` and `configMaps` are given, on every replica. */
    async edit(changes: BundleOptions) {
      current = { ...current, ...changes };
      for (const { role } of replicas) await role.configure(bundle());
    },

    async [Symbol.asyncDispose]() {
      await origin.close();
      const running = replicas.splice(0);
      for (const link of links.values()) link.reset();
      for (const link of links.values()) link.release();
      await Promise.all(running.map(({ role }) => role.drain(0)));
      for (const link of [deadEnd, ...links.values()]) link.close();
      folder[Symbol.dispose]();
    },
  };
}
