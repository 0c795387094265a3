import { z } from "zod";
import { FALLBACK_FILE, SHAPE_FILE } from "../../../../crds/pod-layout.ts";
import {
  type Bundle,
  CONFIG_FILE,
  renderedConfig,
  renderedSecrets,
  type ReplicaReport,
  SECRETS_FILE,
} from "../../../../crds/rendered.ts";
import type { PodInfo } from "./pod.ts";

/** The text of the ConfigMap's and the Secret's keys. */
export type MountedFiles = Record<string, string | undefined>;

const shapedBundle = z.object({ config: renderedConfig, secrets: renderedSecrets, shape: z.string() });

interface BundleFeed {
  offer(files: MountedFiles): void;
  reported(report: ReplicaReport): void;
}

/** Validates each version of the mounted files, and passes on the bundle that the replica should run. */
export function createBundleFeed(pod: Pick<PodInfo, "shape" | "log">, onChange: (bundle: Bundle) => void): BundleFeed {
  let current: Bundle | undefined;
  let fallback: Bundle | undefined;
  let delivered: Bundle | undefined;
  let report: ReplicaReport | undefined;
  let lastWarning: string | undefined;

  function deliverIfChanged(): void {
    const hasNoConfig = report?.serial === undefined && report?.rejected !== undefined;
    const fallsBack = hasNoConfig && (report?.rejected?.serial === current?.config.serial || delivered === fallback);
    // Once the fallback runs, the current bundle is given again, so that its rejection stays in the report.
    const next = fallsBack && fallback ? fallback : current;
    if (!next || next.config.serial === delivered?.config.serial) return;
    delivered = next;
    onChange(next);
  }

  function warnOnce(message: string, fields: string[] = []): void {
    if (lastWarning !== message) pod.log.warn({ fields }, message);
    lastWarning = message;
  }

  return {
    offer(files) {
      const config = jsonOf(files[CONFIG_FILE]);
      const secrets = jsonOf(files[SECRETS_FILE]);
      const { data, error } = shapedBundle.safeParse({ config, secrets, shape: files[SHAPE_FILE] });
      if (error) {
        const fields = error.issues.map(({ path }) => path.join("."));
        return warnOnce("the configuration is damaged or of another release, so it is not taken", fields);
      }
      // The ConfigMap and the Secret change one after the other, so a mismatch means that the other is still to come.
      if (data.config.secretsDigest !== data.secrets.digest) return;
      if (delivered && data.shape !== pod.shape) {
        return warnOnce("the configuration needs another pod, so this one keeps its own until it is replaced");
      }
      lastWarning = undefined;
      current = { config: data.config, secrets: data.secrets };
      const parsedFallback = shapedBundle.safeParse(jsonOf(files[FALLBACK_FILE])).data;
      if (parsedFallback?.shape !== pod.shape) fallback = undefined;
      else if (parsedFallback.config.serial !== fallback?.config.serial)
        fallback = { config: parsedFallback.config, secrets: parsedFallback.secrets };
      deliverIfChanged();
    },
    reported(latest) {
      report = latest;
      deliverIfChanged();
    },
  };
}

function jsonOf(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? "");
  } catch {
    return undefined;
  }
}
