import { z } from "zod";

/** The fields that shape the Kubernetes objects. A sidecar never sees them, so they do not change the serial. */
export const workloadFields = {
  replicas: z.int().min(0).max(1000).default(1).describe("How many replicas run. Each uses one core."),
};
