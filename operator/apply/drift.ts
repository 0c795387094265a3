import { isRecord } from "../plan/json.ts";

/** Maps that an extra key changes the meaning of. */
const CLOSED_MAPS = new Set(["selector"]);

/** Lists that others may add to. */
const LIST_KEYS = new Map([
  ["containers", "name"],
  ["initContainers", "name"],
  ["volumes", "name"],
  ["env", "name"],
  ["imagePullSecrets", "name"],
  ["ports", "name"],
  ["volumeMounts", "mountPath"],
  ["ownerReferences", "uid"],
]);

/** Whether `live` says all that `wanted` does. It may say more: the server's defaults, and what others have added. */
export function containsDesired(live: unknown, desired: unknown, field = ""): boolean {
  if (Array.isArray(desired)) {
    const items: unknown[] = Array.isArray(live) ? live : [];
    const key = LIST_KEYS.get(field);
    if (!key)
      return items.length === desired.length && desired.every((item, index) => containsDesired(items[index], item));
    return desired.every((item) =>
      items.some((other) => isRecord(other) && other[key] === item[key] && containsDesired(other, item)),
    );
  }
  if (isRecord(desired)) {
    const fields = isRecord(live) ? live : {};
    if (CLOSED_MAPS.has(field) && Object.keys(fields).length !== Object.keys(desired).length) return false;
    return Object.entries(desired).every(([key, value]) => containsDesired(fields[key], value, key));
  }
  // The server leaves out most empty values.
  return live === desired || (live === undefined && (desired === "" || desired === null));
}
