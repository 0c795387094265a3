import { readFile, realpath } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { FALLBACK_FILE, SHAPE_FILE } from "../../../../crds/pod-layout.ts";
import { CONFIG_FILE, SECRETS_FILE } from "../../../../crds/rendered.ts";
import { createInformer, type VersionedObject } from "../../../../crds/shared/informer.ts";
import type { MountedFiles } from "./bundles.ts";
import { outageLog, type PodInfo } from "./pod.ts";

type DataObject = VersionedObject & { data?: Record<string, string> };

const MOUNT_POLL_MS = 1000;

/** Offers the files of the ConfigMap and the Secret: from the mount at first, then from the API, which is sooner. */
export async function followConfiguration(
  pod: PodInfo,
  offer: (files: MountedFiles) => void,
  signal: AbortSignal,
): Promise<void> {
  let isWatched = false;
  const data: { configmaps?: DataObject["data"]; secrets?: DataObject["data"] } = {};

  function offerWatched(): void {
    if (!data.configmaps || !data.secrets) return;
    isWatched = true;
    const decoded = Object.entries(data.secrets).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]);
    offer({ ...data.configmaps, ...Object.fromEntries(decoded) });
  }

  function watch(plural: keyof typeof data): Promise<void> {
    const outage = outageLog(pod, `${plural}/${pod.objectsName}`);
    const informer = createInformer<DataObject>(pod.api, {
      path: `/api/v1/namespaces/${pod.namespace}/${plural}`,
      selector: { fieldSelector: `metadata.name=${pod.objectsName}` },
      onError: outage.failed,
      onSync() {
        outage.recovered();
        data[plural] = informer.get(pod.namespace, pod.objectsName)?.data;
        offerWatched();
      },
    });
    return informer.run(signal);
  }

  async function followMount(): Promise<void> {
    while (!isWatched && !signal.aborted) {
      const files = await readMount(pod.configDir);
      // The mount lags, so reading it once the watch has delivered could bring an older configuration back.
      if (!isWatched) offer(files);
      await sleep(MOUNT_POLL_MS, undefined, { signal }).catch(() => {});
    }
  }

  await Promise.all([followMount(), watch("configmaps"), watch("secrets")]);
}

async function readMount(configDir: string): Promise<MountedFiles> {
  // The kubelet switches this link in one step, so all that is read below it is of one moment.
  const folder = await realpath(join(configDir, "..data")).catch(() => configDir);
  const files = [CONFIG_FILE, SHAPE_FILE, SECRETS_FILE, FALLBACK_FILE].map(async (name) => [
    name,
    await readFile(join(folder, name), "utf8").catch(() => undefined),
  ]);
  return Object.fromEntries(await Promise.all(files)) as MountedFiles;
}
