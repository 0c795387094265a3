import assert from "node:assert/strict";
import { eventually, image, run, within } from "./kubectl.ts";

export const CHART = "charts/spindrift";
export const system = within("spindrift-system");

export const helm = (...args: string[]) => run("helm", ["--namespace", system.name, ...args]);

/** Installs or upgrades the release, with `values` as `--set` takes them. */
export async function install(values: string[] = [], chart = CHART, reference = image) {
  const [, repository, tag] = /^(.*):([^:]+)$/.exec(reference);
  const settings = [`image.repository=${repository}`, `image.tag=${tag}`, ...values];
  await system.create();
  await helm("upgrade", "--install", "spindrift", chart, "--wait", "--timeout=4m", `--set=${settings.join(",")}`);
}

export async function ensureInstalled() {
  await helm("status", "spindrift").catch(() => install());
}

export function leader() {
  return eventually(async () => {
    const { spec } = await system.get("lease/spindrift-operator");
    const pod = (await system.pods("spindrift")).find(({ metadata }) => spec.holderIdentity?.startsWith(metadata.name));
    assert(pod, `no running pod holds the Lease, but ${spec.holderIdentity}`);
    return pod;
  });
}

/** The sum of one of an operator pod's metrics, over the series whose labels match. */
export async function operatorMetric(pod, name: string, labels = /^/) {
  const lines = (await system.admin(pod.metadata.name, "/metrics")).split("\n");
  return lines
    .filter((line) => line.split(/[{ ]/)[0] === name && labels.test(line))
    .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

/** How many writes a pod of the operator has sent, besides those to its Lease. */
export function writesBy(pod) {
  return operatorMetric(pod, "spindrift_operator_api_requests_total", /verb="(?!GET|WATCH)\w+",resource="(?!leases)/);
}
