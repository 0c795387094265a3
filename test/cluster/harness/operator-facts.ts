import assert from "node:assert/strict";
import { type Fact, factsOf, valuesOf } from "../../release/facts.ts";
import { leader, system } from "./chart.ts";
import { eventually, resource, secret } from "./kubectl.ts";
import { site } from "./stage.ts";

const ENUMERATED = valuesOf("type", "status", "reason", "component");
/** The values of the other labels are names and status codes. */
const ENUMERATED_LABELS = ["verb", "resource", "kind", "outcome", "reason", "le"];
/** These come and go with a conflict between writes, or while a pod starts. */
const TRANSIENT = /"(failed|Progressing|Unseen)"/;

/** Resources that need no pod, each with the reason that it is to reach. */
const PROVOKING = [
  [site("idle", { replicas: 0, purge: { tokenSecretRef: { name: "purge", key: "token" } } }), "ScaledToZero"],
  [site("suspended", { suspend: true }), "Suspended"],
  [site("dangling", { policyRef: { name: "absent" } }), "ReferenceNotFound"],
  [resource("ReplicaPolicy", "valid", {}), "Valid"],
  [resource("ReplicaPolicy", "invalid", { minTtl: "2h", maxTtl: "1h" }), "InvalidSpec"],
  [
    resource("Redirector", "idle", { hosts: ["site.test"], siteRef: { name: "idle" }, http: {}, replicas: 0 }),
    "ScaledToZero",
  ],
];

async function eventsIn(namespace) {
  return (await namespace.get("events", "--field-selector=involvedObject.apiVersion=spindrift.dev/v1alpha1")).items;
}

/** Has the operator act on some resources, which are removed with `await using`, and their Events with them. */
export async function provokeOperator(namespace) {
  const names = PROVOKING.map(([{ kind, metadata }]) => `${kind}/${metadata.name}`);
  await namespace.apply(secret("purge", { token: "a-token" }), ...PROVOKING.map(([object]) => object));
  for (const [index, [, reason]] of PROVOKING.entries()) await namespace.reaches(names[index], reason);
  await namespace.kubectl("delete", "serviceaccount/idle-cache");
  await eventually(async () => {
    const reasons = (await eventsIn(namespace)).map(({ reason }) => reason);
    for (const wanted of ["Repaired", ...PROVOKING.map(([, reason]) => reason)]) {
      assert(reasons.includes(wanted), `no Event has the reason ${wanted}, only ${reasons}`);
    }
  });
  return {
    async [Symbol.asyncDispose]() {
      await namespace.kubectl("delete", ...names, "--cascade=foreground");
      await namespace.kubectl("delete", "events", "--all");
    },
  };
}

function metricFacts(exposition: string): Fact[] {
  const types = exposition.match(/(?<=^# TYPE )spindrift_.*/gm);
  const labels = Array.from(exposition.matchAll(/^(spindrift_\w+)\{(.*)\}/gm)).flatMap(([, name, all]) =>
    Array.from(
      all.matchAll(/(\w+)="[^"]*"/g),
      ([pair, label]) => `${name} ${ENUMERATED_LABELS.includes(label) ? pair : label}`,
    ),
  );
  return [...types, ...labels];
}

function objectFacts({ kind, metadata, data }): Fact[] {
  const { labels, annotations, ownerReferences, managedFields } = metadata;
  const secrets = kind === "Secret" ? JSON.parse(atob(data["secrets.json"])) : undefined;
  return [
    ...factsOf(kind, { labels, annotations, ownerReferences }),
    ...managedFields
      .filter(({ operation }) => operation === "Apply")
      .map(({ manager }) => `${kind} is applied by ${manager}`),
    ...factsOf("secrets.json", secrets, valuesOf("version", "token")),
  ];
}

/** What the operator has written in this namespace, and what it has counted and logged. */
export async function operatorFacts(namespace): Promise<Fact[]> {
  const events = await eventsIn(namespace);
  const { name: pod } = (await leader()).metadata;
  const { items: resources } = await namespace.get("cachesites,redirectors,replicapolicies");
  const kinds = "deployments,services,configmaps,secrets,serviceaccounts,roles,rolebindings,poddisruptionbudgets";
  const { items: objects } = await namespace.get(
    kinds,
    "--field-selector=metadata.name=idle-cache",
    "--show-managed-fields",
  );
  const records = (await system.kubectl("logs", pod)).split("\n").filter((line) => line.includes('"level":"info"'));
  const facts = [
    ...resources.flatMap(({ kind, metadata, status }) =>
      factsOf(`${kind} ${metadata.name}`, status, ENUMERATED, ".status"),
    ),
    ...events.map(({ type, reason, source }) => `Event ${type} ${reason} from ${source.component}`),
    ...objects.flatMap(objectFacts),
    ...metricFacts(await system.admin(pod, "/metrics")),
    ...records.flatMap((line) => factsOf("log", JSON.parse(line))),
  ];
  return facts.filter((fact) => !TRANSIENT.test(fact));
}
