import { readFile, realpath } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { FALLBACK_FILE, SHAPE_FILE } from "../../../../crds/pod-layout.ts";
import { CONFIG_FILE, SECRETS_FILE } from "../../../../crds/rendered.ts";
import { createInformer, type Informer, type VersionedObject } from "../../../../crds/shared/informer.ts";
import type { MountedFiles } from "./bundles.ts";
import { outageLog, type Pod } from "./pod.ts";

type DataObject = VersionedObject & { data?: Record<string, string> };

const MOUNT_POLL_MS = 1000;

/** Offers the files of the ConfigMap and the Secret: from the mount at first, then from the API, which is sooner. */
export async function followConfiguration(
  pod: Pod,
  offer: (files: MountedFiles) => void,
  signal: AbortSignal,
): Promise<void> {
  let isWatched = false;

  function informerOf(plural: string): Informer<DataObject> {
    const outage = outageLog(pod, `${plural}/${pod.objectsName}`);
    return createInformer<DataObject>(pod.api, {
      path: `/api/v1/namespaces/${pod.namespace}/${plural}`,
      selector: { fieldSelector: `metadata.name=${pod.objectsName}` },
      onError: outage.failed,
      onSync() {
        outage.recovered();
        const [configMap, secret] = informers.map((informer) => informer.get(pod.namespace, pod.objectsName)?.data);
        if (!configMap || !secret) return;
        isWatched = true;
        const decoded = Object.entries(secret).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]);
        offer({ ...configMap, ...Object.fromEntries(decoded) });
      },
    });
  }
  const informers = [informerOf("configmaps"), informerOf("secrets")];

  async function followMount(): Promise<void> {
    while (!isWatched && !signal.aborted) {
      const files = await readMount(pod.configDir);
      // The mount lags, so reading it once the watch has delivered could bring an older configuration back.
      if (!isWatched) offer(files);
      await sleep(MOUNT_POLL_MS, undefined, { signal }).catch(() => {});
    }
  }

  await Promise.all([followMount(), ...informers.map((informer) => informer.run(signal))]);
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
