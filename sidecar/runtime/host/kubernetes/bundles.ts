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
import type { Pod } from "./pod.ts";

/** The text of the ConfigMap's and the Secret's keys. */
export type MountedFiles = Record<string, string | undefined>;

const shapedBundle = z.object({ config: renderedConfig, secrets: renderedSecrets, shape: z.string() });

export interface BundleFeed {
  offer(files: MountedFiles): void;
  reported(report: ReplicaReport): void;
}

/** Decides which of the bundles that come by a sidecar is given. */
export function createBundleFeed(pod: Pick<Pod, "shape" | "log">, take: (bundle: Bundle) => void): BundleFeed {
  let current: Bundle | undefined;
  let fallback: Bundle | undefined;
  let given: Bundle | undefined;
  let report: ReplicaReport | undefined;
  let complaint: string | undefined;

  function giveWhatIsDue(): void {
    const isStranded = report?.serial === undefined && report?.rejected !== undefined;
    const fallsBack = isStranded && (report?.rejected?.serial === current?.config.serial || given === fallback);
    // Once the fallback runs, the current bundle is given again, so that its rejection stays in the report.
    const due = fallsBack && fallback ? fallback : current;
    if (!due || due.config.serial === given?.config.serial) return;
    given = due;
    take(due);
  }

  function complain(message: string, fields: string[] = []): void {
    if (complaint !== message) pod.log.warn({ fields }, message);
    complaint = message;
  }

  return {
    offer(files) {
      const config = jsonOf(files[CONFIG_FILE]);
      const secrets = jsonOf(files[SECRETS_FILE]);
      const { data, error } = shapedBundle.safeParse({ config, secrets, shape: files[SHAPE_FILE] });
      if (error) {
        const fields = error.issues.map(({ path }) => path.join("."));
        return complain("the configuration is damaged or of another release, so it is not taken", fields);
      }
      // The two objects change one after the other.
      if (data.config.secretsDigest !== data.secrets.digest) return;
      if (given && data.shape !== pod.shape) {
        return complain("the configuration needs another pod, so this one keeps its own until it is replaced");
      }
      complaint = undefined;
      current = { config: data.config, secrets: data.secrets };
      const spare = shapedBundle.safeParse(jsonOf(files[FALLBACK_FILE])).data;
      if (spare?.shape !== pod.shape) fallback = undefined;
      else if (spare.config.serial !== fallback?.config.serial)
        fallback = { config: spare.config, secrets: spare.secrets };
      giveWhatIsDue();
    },
    reported(latest) {
      report = latest;
      giveWhatIsDue();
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
