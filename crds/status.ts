import { z } from "zod";
import { redirectorReport } from "./redirector/report.ts";
import { replicationStatus } from "./site/replication-status.ts";

export const MAX_MESSAGE_LENGTH = 4096;
export const MAX_LISTED = 256;

const condition = z.object({
  type: z.string().max(64).describe("Ready, Reconciling or Stalled."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: z.string().max(128).describe("Why, in one word for programs."),
  message: z.string().max(MAX_MESSAGE_LENGTH).describe("Why, and what to do about it."),
  observedGeneration: z.int().describe("The `metadata.generation` that this condition is about."),
  lastTransitionTime: z.string().max(64).meta({ format: "date-time" }).describe("When `status` last changed."),
});
export type StatusCondition = z.infer<typeof condition>;

const observed = {
  observedGeneration: z
    .int()
    .default(-1)
    .describe("The `metadata.generation` that the operator last saw; -1 until it has seen any."),
  conditions: z
    .array(condition)
    .max(8)
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
    .optional()
    .describe("The resource's state, by the kstatus convention."),
};

const addresses = z.array(z.string().max(253)).max(MAX_LISTED).optional();

const workload = {
  ...observed,
  serial: z.string().max(64).optional().describe("The hash of the configuration that the replicas are given."),
  replicas: z.int().optional().describe("How many replicas exist."),
  readyReplicas: z.int().optional().describe("How many replicas take clients."),
  updatedReplicas: z.int().optional().describe("How many replicas run `serial`."),
  selector: z.string().max(1024).optional().describe("The label selector of the pods, for an autoscaler."),
  addresses: addresses.describe("Where the Service is reached: its load balancer, or else its cluster IPs."),
};

export const cacheSiteStatus = z
  .object({ ...workload, ...replicationStatus.shape })
  .prefault({})
  .describe("What the operator last saw of the site.");
export type CacheSiteStatus = z.infer<typeof cacheSiteStatus>;

export const redirectorStatus = z
  .object({
    ...workload,
    ...redirectorReport.partial().shape,
  })
  .prefault({})
  .describe("What the operator last saw of the Redirector.");
export type RedirectorStatus = z.infer<typeof redirectorStatus>;

export const replicaPolicyStatus = z
  .object({
    ...observed,
    sites: z.array(z.string().max(253)).max(MAX_LISTED).optional().describe("The CacheSites that name this policy."),
  })
  .prefault({})
  .describe("What the operator last saw of the policy.");
export type ReplicaPolicyStatus = z.infer<typeof replicaPolicyStatus>;
