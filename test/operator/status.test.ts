import { expect, test } from "vitest";
import { aggregateTargetHealth } from "../../operator/status/aggregate.ts";
import { assessReadiness, statusConditions } from "../../operator/status/readiness.ts";
import { pollReplicas } from "../../operator/status/replicas.ts";
import { deploymentWorkload } from "../../operator/workload/deployment.ts";
import { planned } from "./planning.ts";

const { bundle, Deployment, pod } = planned(
  { replicas: 2, purge: { tokenSecretRef: { name: "purge", key: "token" } } },
  { there: { secret: { purge: { token: "s3cret\n" } } } },
);
const { serial } = bundle.config;
const good = {
  name: "a",
  templateHash: pod.metadata.annotations["spindrift.dev/template"],
  ready: true,
  report: { serial },
};
const rejecting = { ...good, report: { serial: "old", rejected: { serial, message: 'cannot use "s3cret"' } } };

function readiness(replicas, status = {}) {
  const rolledOut = { observedGeneration: 3, replicas: 2, updatedReplicas: 2, ...status };
  return assessReadiness(
    { state: "applied", plan: { bundle } },
    deploymentWorkload.rollout({ ...Deployment, metadata: { generation: 3 }, status: rolledOut }),
    replicas,
  );
}

test.for([
  ["all run the serial", [good, good], {}, "Serving"],
  ["one runs an older serial", [good, { ...good, report: { serial: "old" } }], {}, "Progressing"],
  ["one is not ready", [good, { ...good, ready: false }], {}, "Progressing"],
  ["one is missing", [good], {}, "Progressing"],
  ["one is of an older template", [good, { ...good, templateHash: "old" }], {}, "Progressing"],
  ["an older pod is still there", [good, good, { ...good, templateHash: "old" }], {}, "Progressing"],
  ["the Deployment's status is behind", [good, good], { observedGeneration: 2 }, "Progressing"],
  ["one rejects the serial", [good, rejecting], {}, "ConfigurationRejected"],
  ["only a pod that is being replaced rejects it", [good, { ...rejecting, templateHash: "old" }], {}, "Progressing"],
  [
    "the rollout ran out of time",
    [good],
    { conditions: [{ reason: "ProgressDeadlineExceeded" }] },
    "ProgressDeadlineExceeded",
  ],
])("when %s", ([, replicas, status, reason]) => {
  expect(readiness(replicas, status).reason).toBe(reason);
});

test("a Redirector that is ready still says that its site would turn clients away", () => {
  const redirector = { targets: [{ name: "wiki", warning: "they get 421" }] };
  const warned = { ...bundle, config: { serial, kind: "Redirector", redirector } };
  const status = { observedGeneration: 3, replicas: 2, updatedReplicas: 2 };
  const rollout = deploymentWorkload.rollout({ ...Deployment, metadata: { generation: 3 }, status });
  expect(assessReadiness({ state: "applied", plan: { bundle: warned } }, rollout, [good, good])).toMatchObject({
    state: "ready",
    message: expect.stringContaining("; warning: spec.siteRef: they get 421"),
  });
});

test("a rejection is shown without the secrets that it quotes", () => {
  expect(readiness([rejecting]).message).toBe('cannot use "[secret]"');
});

test("a condition keeps its time while its status holds", () => {
  const at = (state, before, time) => statusConditions({ state, reason: "R", message: "m" }, 1, before, new Date(time));
  const later = at("stalled", at("reconciling", [], 0), 60_000);
  expect(later.map(({ type, status, lastTransitionTime }) => [type, status, lastTransitionTime])).toEqual([
    ["Ready", "False", "1970-01-01T00:00:00Z"],
    ["Stalled", "True", "1970-01-01T00:01:00Z"],
  ]);
});

test("a target shows the worst health that a replica sees", () => {
  const seeing = (health) => ({
    ...good,
    report: { serial, targets: [{ name: "t", health, enabled: true, addresses: [] }] },
  });
  expect(aggregateTargetHealth([seeing("Up"), seeing("Down")], serial).targets).toMatchObject([
    { name: "t", health: "Down" },
  ]);
});

test("a rollout that waits on a pod says what is wrong with it", async () => {
  const waiting = { reason: "ImagePullBackOff", message: "no such image" };
  const status = { containerStatuses: [{ name: "spindrift", state: { waiting } }] };
  const replicas = await pollReplicas([{ metadata: { ...pod.metadata, name: "b" }, status }], new Map());
  expect(readiness(replicas).message).toContain("pod b: container spindrift is in ImagePullBackOff: no such image");
});
