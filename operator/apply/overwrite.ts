import { isApiError } from "../../crds/shared/kubernetes-client.ts";
import type { ObjectClient } from "../api/client.ts";
import type { PlannedObject } from "../plan/objects.ts";
import { FIELD_MANAGER } from "../plan/resource.ts";
import { type LiveObject, refTo } from "../watch/objects.ts";

const REPAIR_MANAGER = `${FIELD_MANAGER}-repair`;

interface RefusedApply {
  uid: string;
  reapply(): Promise<LiveObject>;
  dryRun: "All" | undefined;
  refusal: unknown;
}

/**
 * Repairs an object whose merge with the plan the server found invalid, such as two ports of one name or two kinds of
 * probe: replaces the part that does not merge, and applies again. If the plan itself is invalid, nothing is written
 * and `refusal` is thrown.
 */
export async function overwrite(
  client: ObjectClient,
  desired: PlannedObject,
  { uid, reapply, dryRun, refusal }: RefusedApply,
): Promise<LiveObject> {
  const { kind } = desired;
  const part = kind === "Service" ? ["spec", "ports"] : ["spec", "template", "spec"];
  const ref = refTo(kind, desired);
  const sameObject = { op: "test", path: "/metadata/uid", value: uid };
  const patch = (operations: object[], dryRun?: "All"): Promise<LiveObject> =>
    client.patch(ref, "JsonPatch", [sameObject, ...operations], { fieldManager: REPAIR_MANAGER, dryRun });
  const replacing = (fields: string[]): object => ({
    op: "replace",
    path: `/${fields.join("/")}`,
    value: fields.reduce((value: unknown, field) => (value as Record<string, unknown>)[field], desired),
  });

  // The plan may be invalid outside the part, so the server first validates its whole spec.
  const validated = await patch([replacing(["spec"])], "All").catch((error: unknown) => {
    throw isApiError(error, 422) ? refusal : error;
  });
  if (dryRun) return validated;

  await patch([replacing(part)]);
  const applied = await reapply();
  // A field that has a second manager would stay when the plan drops it.
  const index = applied.metadata.managedFields?.findIndex(({ manager }) => manager === REPAIR_MANAGER) ?? -1;
  if (index < 0) return applied;
  const entry = `/metadata/managedFields/${index}`;
  return patch([
    { op: "test", path: `${entry}/manager`, value: REPAIR_MANAGER },
    { op: "remove", path: entry },
  ]);
}
