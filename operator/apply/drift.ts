import { isRecord } from "../plan/digest.ts";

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
export function covers(live: unknown, wanted: unknown, field = ""): boolean {
  if (Array.isArray(wanted)) {
    const items: unknown[] = Array.isArray(live) ? live : [];
    const key = LIST_KEYS.get(field);
    if (!key) return items.length === wanted.length && wanted.every((item, index) => covers(items[index], item));
    return wanted.every((item) =>
      items.some((other) => isRecord(other) && other[key] === item[key] && covers(other, item)),
    );
  }
  if (isRecord(wanted)) {
    const fields = isRecord(live) ? live : {};
    if (CLOSED_MAPS.has(field) && Object.keys(fields).length !== Object.keys(wanted).length) return false;
    return Object.entries(wanted).every(([key, value]) => covers(fields[key], value, key));
  }
  // The server leaves out most empty values.
  return live === wanted || (live === undefined && (wanted === "" || wanted === null));
}
