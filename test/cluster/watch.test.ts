import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { createKubernetesClient } from "../../crds/shared/kubernetes-client.ts";
import { createInformer } from "../../crds/shared/informer.ts";
import { createObjectClient } from "../../operator/api/client.ts";
import { defaultConnection } from "../../operator/api/kubeconfig.ts";
import { applyObjects } from "../../operator/apply/apply.ts";
import { deploymentWorkload } from "../../operator/workload/deployment.ts";
import { environment, eventually, resource } from "./harness/kubectl.ts";
import { useStage } from "./harness/stage.ts";

const { namespace } = useStage("watch");
vi.stubEnv("KUBECONFIG", environment.KUBECONFIG);
const connection = defaultConnection();

function informerThrough(api, options = {}) {
  const stop = new AbortController();
  const path = `/api/v1/namespaces/${namespace.name}/configmaps`;
  const informer = createInformer(api, { path, watchSeconds: 2, onError() {}, ...options });
  const running = informer.run(stop.signal);
  onTestFinished(async () => {
    stop.abort();
    await running;
    api.close();
  });
  return {
    holds: (name) => informer.get(namespace.name, name) !== undefined,
    synced: () => eventually(async () => expect(informer.synced).toBe(true)),
  };
}

test("a namespace with no Secret at all is listed, and its first one is seen", async () => {
  const path = `/api/v1/namespaces/${namespace.name}/secrets`;
  const informer = informerThrough(createKubernetesClient(connection), { path, metadataOnly: true });
  await informer.synced();
  await namespace.kubectl("create", "secret", "generic", "first");
  await eventually(async () => expect(informer.holds("first")).toBe(true));
});

test("a watch that stalls in silence is replaced", async () => {
  const { hostname, port } = new URL(connection.server);
  const upstreams = [];
  const failures = [];
  let hasStalled = false;
  await using relay = createServer((client) => {
    const upstream = connect(Number(port), hostname).on("error", () => {});
    client.on("error", () => {}).on("close", () => upstream.destroy());
    client.pipe(upstream);
    // The watch may not have dialled yet when the stall begins, and must not get round it on a new connection.
    if (!hasStalled || failures.length > 0) upstream.pipe(client);
    upstreams.push(upstream);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const api = createKubernetesClient({
    server: `https://127.0.0.1:${relay.address().port}`,
    credentials: async () => ({ ...(await connection.credentials()), servername: "kubernetes.default.svc" }),
  });
  const informer = informerThrough(api, { onError: (error) => failures.push(error) });
  await informer.synced();

  failures.length = 0;
  hasStalled = true;
  for (const upstream of upstreams) upstream.unpipe();
  await namespace.kubectl("create", "configmap", "during-stall");
  await eventually(async () => expect(informer.holds("during-stall")).toBe(true));
  expect(failures).not.toEqual([]);
  for (const upstream of upstreams) upstream.destroy();
  api.close();
  relay.removeAllListeners("connection").on("connection", (client) => client.destroy());
});

test("a watch whose version has expired lists again, and sees what came and went meanwhile", async () => {
  // The server may know a built-in kind's history from version 1, but a custom kind's starts with its definition.
  const path = `/apis/spindrift.dev/v1alpha1/namespaces/${namespace.name}/replicapolicies`;
  await namespace.apply(resource("ReplicaPolicy", "goes", {}));
  const api = createKubernetesClient(connection);
  const gap = Promise.withResolvers();
  const ends = [];
  const lagging = {
    ...api,
    async *watch(call) {
      await gap.promise;
      const query = ends.length === 0 ? { ...call.query, resourceVersion: "1" } : call.query;
      for await (const event of api.watch({ ...call, query })) {
        if (event.type === "ERROR") ends.push(event.object.code);
        yield event;
      }
    },
  };
  const informer = informerThrough(lagging, { path });
  await informer.synced();
  expect(informer.holds("goes")).toBe(true);

  await namespace.kubectl("delete", "replicapolicy", "goes");
  await namespace.apply(resource("ReplicaPolicy", "comes", {}));
  gap.resolve();
  await eventually(async () => expect([informer.holds("comes"), informer.holds("goes")]).toEqual([true, false]));
  expect(ends).toEqual([410]);
});

/** Applies a paused Deployment of one replica, through a cache that sees only the operator's own writes. */
async function pausedDeployment(deployment) {
  const owner = await namespace.get("namespace", namespace.name);
  const { name, uid } = owner.metadata;
  const ownerReferences = [{ apiVersion: "v1", kind: "Namespace", name, uid, controller: true }];
  const labels = { app: deployment };
  const planned = (image) => ({
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name: deployment, namespace: name, ownerReferences },
    spec: {
      replicas: 1,
      paused: true,
      selector: { matchLabels: labels },
      template: { metadata: { labels }, spec: { containers: [{ name: "app", image }] } },
    },
  });
  let lastWritten;
  const cache = {
    getWithData: async () => lastWritten,
    record: (_, written) => (lastWritten = written),
    getOwned() {},
  };
  const options = { owner, workload: deploymentWorkload, lastWrites: new Map() };
  const apply = (image, client = createObjectClient(connection)) =>
    applyObjects({ client, cache }, [planned(image)], options);
  await apply("test.invalid/app:1");
  return apply;
}

test("an edit leaves an autoscaler's count alone, though the watch has not shown that count yet", async () => {
  const apply = await pausedDeployment("paused");
  await namespace.kubectl("scale", "deployment/paused", "--replicas=3");
  await apply("test.invalid/app:2");
  const { spec } = await namespace.get("deployment/paused");
  expect([spec.replicas, spec.template.spec.containers[0].image]).toEqual([3, "test.invalid/app:2"]);
});

test("an edit leaves an autoscaler's count alone, though it comes between the operator's read and its write", async () => {
  const apply = await pausedDeployment("raced");
  const client = createObjectClient(connection);
  let scaled;
  async function patch(...request) {
    await (scaled ??= namespace.kubectl("scale", "deployment/raced", "--replicas=3"));
    return client.patch(...request);
  }
  await apply("test.invalid/app:2", { ...client, patch });
  const { spec } = await namespace.get("deployment/raced");
  expect([spec.replicas, spec.template.spec.containers[0].image]).toEqual([3, "test.invalid/app:2"]);
});
