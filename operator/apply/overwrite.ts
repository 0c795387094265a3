import { type KubernetesClient, type KubernetesRequest, isApiError } from "../../crds/shared/kubernetes-client.ts";
import type { ObjectKind, PlannedObject } from "../plan/objects.ts";
import { FIELD_MANAGER } from "../plan/resource.ts";
import type { LiveObject } from "../watch/objects.ts";

/** Where an apply keeps someone else's value beside the planned one: two ports of one name, two kinds of probe. */
const MERGED_PARTS: Partial<Record<ObjectKind, string[]>> = {
  Service: ["spec", "ports"],
  Deployment: ["spec", "template", "spec"],
};

const OVERWRITER = `${FIELD_MANAGER}-repair`;

/**
 * For an apply whose result the server found invalid: replaces the part that does not merge, and applies again. If the
 * plan itself is at fault, nothing is written and `refusal` is thrown.
 */
export async function overwrite(
  api: KubernetesClient,
  apply: KubernetesRequest,
  desired: PlannedObject,
  refusal: unknown,
): Promise<LiveObject> {
  const part = MERGED_PARTS[desired.kind];
  if (!part) throw refusal;
  const patch = (operations: object[], dryRun?: string): Promise<LiveObject> =>
    api.call({
      method: "PATCH",
      path: apply.path,
      query: { fieldManager: OVERWRITER, dryRun },
      headers: { "content-type": "application/json-patch+json" },
      body: [{ op: "test", path: "/metadata/uid", value: desired.metadata.uid }, ...operations],
    });
  const replacing = (fields: string[]): object => ({
    op: "replace",
    path: `/${fields.join("/")}`,
    value: fields.reduce((value: unknown, field) => (value as Record<string, unknown>)[field], desired),
  });

  // The plan's fault may lie outside the part, so the server first judges the whole of it.
  const judged = await patch([replacing(["spec"])], "All").catch((error: unknown) => {
    throw isApiError(error, 422) ? refusal : error;
  });
  if (apply.query?.dryRun) return judged;

  await patch([replacing(part)]);
  const applied = await api.call<LiveObject>(apply);
  // A field that has a second manager would stay when the plan drops it.
  const index = applied.metadata.managedFields?.findIndex(({ manager }) => manager === OVERWRITER) ?? -1;
  if (index < 0) return applied;
  const entry = `/metadata/managedFields/${index}`;
  return patch([
    { op: "test", path: `${entry}/manager`, value: OVERWRITER },
    { op: "remove", path: entry },
  ]);
}
