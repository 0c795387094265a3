import type { PoolResource } from "../plan/resource.ts";
import { deploymentWorkload } from "./deployment.ts";
import type { Workload } from "./workload.ts";

/** The one place where a resource's workload is chosen. The spec may be invalid, since its status is still reported. */
export function workloadFor(_resource: PoolResource): Workload {
  return deploymentWorkload;
}
