import { join } from "node:path";
import { spindrift } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { SECRET_VALUES } from "../surface/resources.ts";

export const POD = "pod-0";

/** What the operator writes to `secrets.json` beside a configuration. `spindrift render` leaves it out. */
export const secretsFor = (config) => ({
  version: 1,
  digest: config.secretsDigest,
  poolKey: "a key of the pool, which is at least 32 characters long",
  values: SECRET_VALUES,
});

/** The rendered objects of one resource. */
export function workloadIn(objects, name: string) {
  const find = (kind: string) => objects.find((object) => object.kind === kind && object.metadata.name === name);
  const { data } = find("ConfigMap");
  return {
    data,
    config: JSON.parse(data["config.json"]),
    container: find("Deployment").spec.template.spec.containers[0],
  };
}

interface PodOptions {
  /** What the sidecar's `/status` is to include. */
  awaited: object;
  /** More files for the mount of the ConfigMap and the Secret, and for the data volume. */
  mounted?: Record<string, unknown>;
  stored?: Record<string, unknown>;
}

/**
 * Runs a build's sidecar as a rendered Deployment would, with its arguments, variables and mounts, in namespaces of its
 * own. No API server is there, so the sidecar starts from its files.
 */
export async function runPod(build: Build, { data, config, container }, { awaited, mounted, stored }: PodOptions) {
  function mount(name: string, contents: Record<string, unknown>) {
    const { mountPath } = container.volumeMounts.find((volume) => volume.name === name);
    return Object.entries(contents).map(([file, content]) => {
      return [join(mountPath, file), typeof content === "string" ? content : JSON.stringify(content)];
    });
  }
  const pod = {
    command: [...build.command, ...container.args],
    env: {
      ...Object.fromEntries(container.env.map(({ name, value = POD }) => [name, value])),
      KUBERNETES_SERVICE_HOST: "127.0.0.1",
      KUBERNETES_SERVICE_PORT: "6443",
    },
    files: Object.fromEntries([
      ...mount("spindrift-config", { ...data, "secrets.json": secretsFor(config), ...mounted }),
      ...mount("spindrift-token", { namespace: config.namespace, token: "", "ca.crt": "" }),
      ...mount("data", { ".keep": "", ...stored }),
      ["/var/lib/www/routing.txt", "198.51.100.0\t24\t64500\n"],
    ]),
    statusUrl: `http://127.0.0.1:${container.ports.find(({ name }) => name === "admin").containerPort}/status`,
    awaited,
  };
  const namespaces = [
    "unshare",
    "--map-root-user",
    "--net",
    "--mount",
    "--pid",
    "--fork",
    "--kill-child",
    "--mount-proc",
  ];
  const { code, stdout, stderr } = await spindrift([], {
    command: [...namespaces, process.execPath, join(import.meta.dirname, "inside.ts")],
    env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
    input: JSON.stringify(pod),
  });
  if (code === 0) return JSON.parse(stdout);
  throw new Error(`this needs Linux with user namespaces, and the util-linux and iproute2 packages: ${stderr}`);
}
