import { z } from "zod";
import { networks } from "../fields/network.ts";
import { integer, textMatching, withRules } from "../fields/rule.ts";

const metadataKey = textMatching(
  317,
  /^([a-z0-9.-]+\/)?[A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?$/,
  "write a key such as team or example.org/team",
);

const labels = z
  .record(
    metadataKey,
    textMatching(63, /^([A-Za-z0-9]([\w.-]*[A-Za-z0-9])?)?$/, "a label's value takes letters, digits, -, _ and ."),
  )
  .meta({ maxProperties: 64 });

const annotations = z.record(metadataKey, z.string().max(16_384)).meta({ maxProperties: 64 });

const serviceFields = z.strictObject({
  type: z.enum(["ClusterIP", "NodePort", "LoadBalancer"]).default("ClusterIP").describe("The Service's type."),
  labels: labels.optional().describe("Labels for the Service."),
  annotations: annotations.optional().describe("Annotations for the Service, such as a cloud's load balancer takes."),
  externalTrafficPolicy: z
    .enum(["Cluster", "Local"])
    .optional()
    .describe("Local keeps the client's address. For NodePort and LoadBalancer. Absent: Cluster."),
  ipFamilyPolicy: z
    .enum(["SingleStack", "PreferDualStack", "RequireDualStack"])
    .optional()
    .describe("Whether the Service gets both an IPv4 and an IPv6 address. Absent: SingleStack."),
  loadBalancerClass: z.string().min(1).max(317).optional().describe("Which load balancer serves a LoadBalancer."),
  loadBalancerSourceRanges: networks.optional().describe("The networks that a LoadBalancer lets in. Absent: all."),
});

const service = withRules(
  serviceFields,
  {
    cel: "!has(self.externalTrafficPolicy) || self.type != 'ClusterIP'",
    isValid: ({ type, externalTrafficPolicy }) => externalTrafficPolicy === undefined || type !== "ClusterIP",
    message: "externalTrafficPolicy needs type NodePort or LoadBalancer",
    field: "externalTrafficPolicy",
  },
  {
    cel: "self.type == 'LoadBalancer' || !(has(self.loadBalancerClass) || has(self.loadBalancerSourceRanges))",
    isValid: ({ type, loadBalancerClass, loadBalancerSourceRanges }) =>
      type === "LoadBalancer" || (loadBalancerClass ?? loadBalancerSourceRanges) === undefined,
    message: "loadBalancerClass and loadBalancerSourceRanges need type LoadBalancer",
    field: "type",
  },
);

const podTemplate = z.strictObject({
  metadata: z
    .strictObject({
      labels: labels.optional().describe("Labels for the pods."),
      annotations: annotations.optional().describe("Annotations for the pods."),
    })
    .optional()
    .describe("Added to each pod's metadata."),
  spec: z
    .record(z.string(), z.unknown())
    .meta({ "x-kubernetes-preserve-unknown-fields": true, maxProperties: 64 })
    .optional()
    .describe(
      "Part of a pod's spec. Containers, volumes and variables merge by name: the sidecar's container is " +
        "`spindrift`, and its writable volume is `data`. The result must meet the `restricted` Pod Security level.",
    ),
});

/** The fields that shape the Kubernetes objects. A sidecar never sees them, so they do not change the serial. */
export const workloadFields = {
  replicas: integer(0, 1000).default(1).describe("How many replicas run. Each uses one core."),
  service: service.prefault({}).describe("The Service in front of the replicas."),
  podTemplate: podTemplate.optional().describe("Merged over the generated pod. It may add an app beside the sidecar."),
  suspend: z
    .boolean()
    .default(false)
    .describe("While true, the operator neither applies edits nor repairs objects. Running replicas keep serving."),
};
export type WorkloadSpec = z.infer<z.ZodObject<typeof workloadFields>>;
