import { randomBytes } from "node:crypto";
import { FALLBACK_FILE, SHAPE_FILE } from "../../crds/pod-layout.ts";
import { SECRETS_FILE } from "../../crds/rendered.ts";
import { canonicalJson, decodeBase64Values } from "../plan/json.ts";
import type { PlannedObject } from "../plan/objects.ts";
import type { PlannedPool } from "../plan/plan.ts";
import type { LiveObject } from "../watch/objects.ts";

/** Kubernetes' bound on a Secret's data, in base64. */
const MAX_SECRET_LENGTH = (2 ** 20 * 4) / 3;

/** The pool's key lives in the generated Secret and nowhere else, so deleting that Secret replaces the key. */
export function readOrCreatePoolKey(secret: LiveObject | undefined): string {
  try {
    const { poolKey } = JSON.parse(decodeBase64Values(secret?.data)[SECRETS_FILE] ?? "") as { poolKey?: unknown };
    if (typeof poolKey === "string" && poolKey.length >= 32) return poolKey;
  } catch {
    // Absent or damaged: a new key serves.
  }
  return randomBytes(32).toString("base64url");
}

type Data = Record<string, string>;

/** A plan's bundle as the value of the Secret's fallback key. */
export function encodeFallback({ bundle, objects }: PlannedPool): string {
  const data = objects.find(({ kind }) => kind === "ConfigMap")?.data as Data;
  return Buffer.from(canonicalJson({ ...bundle, shape: data[SHAPE_FILE] })).toString("base64");
}

export function withFallback(objects: PlannedObject[], fallback: string | undefined): PlannedObject[] {
  return objects.map((object) => {
    if (object.kind !== "Secret" || !fallback) return object;
    const data = { ...(object.data as Data), [FALLBACK_FILE]: fallback };
    return Object.values(data).join("").length < MAX_SECRET_LENGTH ? { ...object, data } : object;
  });
}
