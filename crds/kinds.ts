import type { z } from "zod";
import { cacheSiteSpec } from "./cache-site.ts";
import { redirectorSpec } from "./redirector.ts";
import { replicaPolicySpec } from "./replica-policy.ts";
import { cacheSiteStatus, redirectorStatus, replicaPolicyStatus } from "./status.ts";

export const GROUP = "spindrift.dev";
export const VERSION = "v1alpha1";
export const API_VERSION = `${GROUP}/${VERSION}`;

/** A column of `kubectl get`. Priority 1 shows only with `-o wide`. */
interface Column {
  name: string;
  type: "string" | "integer" | "date";
  jsonPath: string;
  priority?: 1;
}

export interface CustomKind {
  kind: string;
  plural: string;
  shortNames: string[];
  spec: z.ZodType;
  status: z.ZodType;
  columns: Column[];
  /** Whether it has the scale subresource. */
  scalable: boolean;
  /** What its name must be, beyond what Kubernetes asks of any name. */
  nameRule?: { pattern: RegExp; message: string };
}

/** The name and its suffix become a Service's name, which is one DNS label. */
function serviceNameRule(suffix: string): CustomKind["nameRule"] {
  const most = 63 - suffix.length;
  return {
    pattern: new RegExp(`^[a-z]([-a-z0-9]{0,${most - 2}}[a-z0-9])?$`),
    message: `a name starts with a letter and takes up to ${most} lower-case letters, digits and dashes`,
  };
}

const ready: Column = { name: "Ready", type: "string", jsonPath: '.status.conditions[?(@.type=="Ready")].status' };
const message: Column = { name: "Status", type: "string", jsonPath: '.status.conditions[?(@.type=="Ready")].message' };
const age: Column = { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" };
const workloadColumns: Column[] = [
  ready,
  { name: "Replicas", type: "integer", jsonPath: ".spec.replicas" },
  { name: "Available", type: "integer", jsonPath: ".status.readyReplicas" },
  { name: "Hosts", type: "string", jsonPath: ".spec.hosts", priority: 1 },
  { name: "Serial", type: "string", jsonPath: ".status.serial", priority: 1 },
];

export const kinds = {
  CacheSite: {
    kind: "CacheSite",
    plural: "cachesites",
    shortNames: ["csite"],
    spec: cacheSiteSpec,
    status: cacheSiteStatus,
    columns: [...workloadColumns, { name: "Policy", type: "string", jsonPath: ".spec.policyRef.name" }, message, age],
    scalable: true,
    nameRule: serviceNameRule("-cache"),
  },
  ReplicaPolicy: {
    kind: "ReplicaPolicy",
    plural: "replicapolicies",
    shortNames: ["rpol"],
    spec: replicaPolicySpec,
    status: replicaPolicyStatus,
    columns: [ready, { name: "Strategy", type: "string", jsonPath: ".spec.strategy" }, message, age],
    scalable: false,
  },
  Redirector: {
    kind: "Redirector",
    plural: "redirectors",
    shortNames: ["redir"],
    spec: redirectorSpec,
    status: redirectorStatus,
    columns: [...workloadColumns, { name: "Policy", type: "string", jsonPath: ".spec.policy" }, message, age],
    scalable: true,
    nameRule: serviceNameRule("-redirector"),
  },
} as const satisfies Record<string, CustomKind>;

export type CustomKindName = keyof typeof kinds;
