import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect } from "vitest";
import { ORIGIN, startAgent } from "./agent.ts";
import { ensureInstalled } from "./chart.ts";
import { clusterDir, eventually, kubectl, resource, within } from "./kubectl.ts";
import { assertSettled } from "./settled.ts";

/** For one test file: the installed chart, the agent, and a new namespace at the restricted Pod Security level. */
export function useStage(topic: string) {
  const namespace = within(`${topic}-${randomBytes(3).toString("hex")}`);
  const agent = {};
  beforeAll(async () => {
    const [started] = await Promise.all([startAgent(), ensureInstalled(), namespace.create()]);
    Object.assign(agent, started);
  });
  afterAll(async () => {
    agent.close?.();
    await kubectl("delete", "namespace", namespace.name, "--wait=false");
  });

  /** A path that no other file or run uses, so that the origin's counts are this file's own. */
  const path = (rest: string) => `/${namespace.name}/${rest}`;
  const viaPod = (pod, rest: string) => `http://${pod.status.podIP}:8080${path(rest)}`;

  /** Directly where that works, so that a pod stays in reach while the API server is down. */
  async function readAdmin({ metadata, status }, target: string) {
    if (!clusterDir) return JSON.parse(await namespace.admin(metadata.name, target));
    return (await fetch(`http://${status.podIP}:9090${target}`, { signal: AbortSignal.timeout(10_000) })).json();
  }

  /** Waits until these pods, all of one or more sites, act as one cache. They learn of each other only after Ready. */
  function settled(pods) {
    const replicas = pods.filter(({ metadata }) => metadata.labels["app.kubernetes.io/component"] !== "redirector");
    const pools = Map.groupBy(replicas, ({ metadata }) => metadata.labels["app.kubernetes.io/instance"]);
    return eventually(async () => {
      for (const pool of pools.values()) {
        const names = pool.map(({ metadata }) => metadata.name);
        for (const pod of pool) await assertSettled(pod.metadata.name, names, (target) => readAdmin(pod, target));
      }
    });
  }

  return {
    namespace,
    agent,
    path,
    viaService: (name: string, rest: string) => `http://${name}-cache.${namespace.name}:8080${path(rest)}`,
    viaPod,
    settled,

    /** Waits until the resources of earlier files are gone, so that all the operator does is for this one. */
    alone: () =>
      eventually(async () => {
        const places = await kubectl(
          "get",
          "spindrift",
          "--all-namespaces",
          "-o=jsonpath={.items[*].metadata.namespace}",
        );
        expect(places.split(" ").filter((place) => place && place !== namespace.name)).toEqual([]);
      }),

    /** Has every pod serve the page, changes it at the origin, purges through one pod, and asks every pod again. */
    async expectTruePurge(pods, page: string) {
      const read = async (pod) => (await agent.send(viaPod(pod, page), HOST)).body;
      await settled(pods);
      for (const pod of [...pods, ...pods, ...pods]) await read(pod);
      await agent.change(path(page));
      expect(await read(pods[0])).toBe(`${path(page)} v1`);
      // 202 is the right answer while a replica is starved of CPU.
      await eventually(async () => {
        const { status, body } = await agent.send(viaPod(pods[0], page), { ...HOST, method: "PURGE" });
        expect(status, body).toBe(200);
      });
      for (const pod of pods) expect(await read(pod)).toBe(`${path(page)} v2`);
    },
  };
}

/** One host for every way in, so that a request through the Service and one to a pod have the same key. */
export const HOST = { headers: { host: "www.example.org" } };

export function site(name: string, spec: object = {}) {
  return resource("CacheSite", name, { origins: [{ url: ORIGIN }], ...spec });
}

/** Names the pods and counts their restarts: equal before and after means that nothing was restarted. */
export function runsOf(pods) {
  return pods.map(({ metadata, status }) => `${metadata.name} ${status.containerStatuses[0].restartCount}`);
}
