import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { encodeFallback, withFallback } from "../../operator/apply/generated-secret.ts";
import { decodeBase64Values } from "../../operator/plan/json.ts";
import { createKubernetesHost } from "../../sidecar/runtime/host/kubernetes.ts";
import { createBundleFeed } from "../../sidecar/runtime/host/kubernetes/bundles.ts";
import { membersIn } from "../../sidecar/runtime/host/kubernetes/members.ts";
import { planned } from "./planning.ts";

const log = pino({ enabled: false });
const withToken = (token, spec = {}) =>
  planned({ purge: { tokenSecretRef: { name: "s", key: "token" } }, ...spec }, { there: { secret: { s: { token } } } });
const filesOf = ({ ConfigMap, Secret }) => ({ ...ConfigMap.data, ...decodeBase64Values(Secret.data) });
const serialOf = ({ bundle }) => bundle.config.serial;
const first = withToken("one");
const second = withToken("two");
const { shape } = first.ConfigMap.data;

function startFeed() {
  const taken = [];
  return { taken, ...createBundleFeed({ shape, log }, ({ config }) => taken.push(config.serial)) };
}

test("a bundle is given once, and only when its two halves match", () => {
  const { offer, taken } = startFeed();
  offer(filesOf(first));
  offer(filesOf(first));
  offer(filesOf({ ...second, Secret: first.Secret }));
  offer({ ...filesOf(second), "config.json": "{" });
  expect(taken).toEqual([serialOf(first)]);
  offer(filesOf(second));
  expect(taken).toEqual([first, second].map(serialOf));
});

test("a running pod is not given a store that is larger than its limit allows", () => {
  const { offer, taken } = startFeed();
  offer(filesOf(first));
  offer(filesOf(withToken("one", { store: { memory: "4Gi" } })));
  expect(taken).toEqual([serialOf(first)]);
});

test("a new pod that rejects the current bundle runs the fallback, and goes on reporting the rejection", () => {
  const { offer, reported, taken } = startFeed();
  const [Secret] = withFallback([second.Secret], encodeFallback(first));
  offer(filesOf({ ...second, Secret }));
  reported({ rejected: { serial: serialOf(second) } });
  reported({ serial: serialOf(first) });
  reported({ serial: serialOf(first), rejected: { serial: serialOf(second) } });
  expect(taken).toEqual([second, first, second].map(serialOf));
});

test("members are the pods in any state, each once", () => {
  const endpoint = (name, address, conditions) => ({ targetRef: { name }, addresses: [address], conditions });
  const slices = [
    { addressType: "IPv6", endpoints: [endpoint("a", "fd00::1", {}), endpoint("d", "fd00::4", { ready: true })] },
    { addressType: "IPv4", endpoints: null },
    {
      addressType: "IPv4",
      endpoints: [
        endpoint("c", "10.0.0.3", { ready: false, terminating: true }),
        endpoint("b", "10.0.0.2", { ready: false }),
        endpoint("a", "10.0.0.1", { ready: true }),
      ],
    },
  ];
  expect(membersIn(slices).map(({ name, peer, state }) => `${name} ${peer} ${state}`)).toEqual([
    "a 10.0.0.1:9091 ready",
    "b 10.0.0.2:9091 starting",
    "c 10.0.0.3:9091 leaving",
    "d [fd00::4]:9091 ready",
  ]);
});

test("with no API server, a host boots from its mount and follows it", async () => {
  const folder = await mkdtemp(join(tmpdir(), "pod-"));
  const mount = (plan) =>
    Promise.all(Object.entries(filesOf(plan)).map(([name, text]) => writeFile(join(folder, name), text)));
  const api = { list: () => Promise.reject(new Error("unreachable")), close() {} };
  const host = createKubernetesHost({ name: "a", shape, configDir: folder, dataDir: folder, api, log });
  onTestFinished(() => host.close().then(() => rm(folder, { recursive: true })));

  let next = Promise.withResolvers();
  await mount(first);
  host.watchBundle((bundle) => next.resolve(bundle));
  expect(await next.promise).toEqual(first.bundle);
  next = Promise.withResolvers();
  await mount(second);
  expect(await next.promise).toEqual(second.bundle);
});
