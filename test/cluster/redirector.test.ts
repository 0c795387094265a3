import { expect, test } from "vitest";
import { clusterDir, eventually, resource, run } from "./harness/kubectl.ts";
import { site, useStage } from "./harness/stage.ts";

const { namespace, agent } = useStage("redirector");
const FALLBACK = "192.0.2.99";
const clusterIp = async (name) => (await namespace.get(`service/${name}`)).spec.clusterIP;
const targets = async () => (await namespace.get("redirector/wiki")).status.targets;
const sitePod = async () => (await namespace.pods("wiki")).find(({ metadata }) => metadata.name.includes("-cache-"));
let server;

/** Real `dig` where the tests can reach a Service, and Node's resolver from a pod where they cannot. */
async function answers(...flags) {
  server ??= await clusterIp("wiki-redirector");
  if (!clusterDir) return agent.resolve(server, "www.example.org");
  return (await run("dig", [`@${server}`, "www.example.org", "+short", "+tries=1", ...flags])).trim().split("\n");
}

test("a Redirector answers with its site's address through its Service, by UDP, TCP and HTTP", async () => {
  await namespace.apply(
    site("wiki"),
    resource("Redirector", "wiki", {
      hosts: ["www.example.org"],
      siteRef: { name: "wiki" },
      fallback: { addresses: [FALLBACK] },
      dns: { zone: "example.org" },
      http: {},
    }),
  );
  await Promise.all([namespace.ready("cachesite/wiki"), namespace.ready("redirector/wiki")]);
  const address = await clusterIp("wiki-cache");
  await eventually(async () => expect(await answers()).toEqual([address]));
  expect(await answers("+tcp")).toEqual([address]);

  const url = `http://wiki-redirector.${namespace.name}:8080/a?b`;
  const { status, headers } = await eventually(() => agent.send(url, { headers: { host: "www.example.org" } }));
  expect([status, headers.location]).toEqual([302, `http://${address}:8080/a?b`]);
  await eventually(async () => expect(await targets()).toMatchObject([{ name: "wiki", health: "Up" }]));
});

test("the address goes when the site's listener dies, and comes back with it", async () => {
  await namespace.kubectl("scale", "cachesite/wiki", "--replicas=0");
  await eventually(async () => expect(await answers()).toEqual([FALLBACK]));
  await eventually(async () => expect(await targets()).toMatchObject([{ name: "wiki", health: "Down" }]));

  await namespace.kubectl("scale", "cachesite/wiki", "--replicas=1");
  const address = await clusterIp("wiki-cache");
  await eventually(async () => expect(await answers()).toEqual([address]));
});

test("it follows the address of the site's load balancer", async () => {
  const { status: before } = await namespace.get("redirector/wiki");
  await namespace.edit("cachesite/wiki", { service: { type: "LoadBalancer", loadBalancerClass: "example.org/none" } });
  await namespace.ready("cachesite/wiki");
  // The pod's own address stands in for a load balancer's, so that heartbeats stay in the cluster.
  const { status: pod } = await sitePod();
  const patch = JSON.stringify({ status: { loadBalancer: { ingress: [{ ip: pod.podIP, ipMode: "Proxy" }] } } });
  await namespace.kubectl("patch", "service/wiki-cache", "--subresource=status", "--type=merge", "--patch", patch);

  await eventually(async () => expect(await answers()).toEqual([pod.podIP]));
  // The operator writes a status only after it has asked the replicas, so the answers can be ahead of both.
  await eventually(async () => expect((await namespace.get("cachesite/wiki")).status.addresses).toEqual([pod.podIP]));
  await eventually(async () => expect((await namespace.get("redirector/wiki")).status.serial).not.toBe(before.serial));
  await namespace.reaches("redirector/wiki", "Serving");
});

test("it goes on answering once its site is deleted", async () => {
  await namespace.kubectl("delete", "cachesite/wiki");
  await namespace.reaches("redirector/wiki", "ReferenceNotFound");
  await eventually(async () => expect(await answers()).toEqual([FALLBACK]));
});
