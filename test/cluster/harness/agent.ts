import { spawn } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { clusterDir, environment, eventually, image, within } from "./kubectl.ts";

const home = within("spindrift-test");
export const ORIGIN = `http://agent.${home.name}:8080`;
const PROGRAM = readFileSync(new URL("agent-program.ts", import.meta.url), "utf8");
/** Tells this run's agent from one that an earlier run left in the same cluster. */
const REVISION = hash("sha256", image + PROGRAM);

async function deploy() {
  const metadata = { name: "agent", labels: { app: "agent" }, annotations: { revision: REVISION } };
  const container = {
    name: "agent",
    image,
    imagePullPolicy: "IfNotPresent",
    command: ["node", "/agent/agent.mts"],
    readinessProbe: { tcpSocket: { port: 8081 }, periodSeconds: 1, timeoutSeconds: 10 },
    volumeMounts: [{ name: "agent", mountPath: "/agent" }],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
  };
  const pod = {
    containers: [container],
    volumes: [{ name: "agent", configMap: { name: "agent" } }],
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
  };
  const data = { "agent.mts": PROGRAM };
  await home.create();
  await home.kubectl("delete", "pod/agent", "--ignore-not-found");
  // A new namespace refuses pods until its service account has been made.
  await eventually(() =>
    home.apply(
      { apiVersion: "v1", kind: "ConfigMap", metadata, data },
      { apiVersion: "v1", kind: "Service", metadata, spec: { selector: metadata.labels, ports: [{ port: 8080 }] } },
      { apiVersion: "v1", kind: "Pod", metadata, spec: pod },
    ),
  );
  await home.ready("pod/agent");
}

/** Directly where that works, so that the agent stays in reach while the API server is down. */
async function connect() {
  if (clusterDir) return { address: `${(await home.get("pod/agent")).status.podIP}:8081`, close() {} };
  const forward = spawn("kubectl", ["-n", home.name, "port-forward", "pod/agent", ":8081"], { env: environment });
  const [line] = await once(forward.stdout, "data");
  forward.stdout.resume();
  return { address: /127\.0\.0\.1:\d+/.exec(line)[0], close: () => forward.kill() };
}

/** The origin and client of agent-program.ts. */
export async function startAgent() {
  const running = await home.get("pod/agent").catch(() => undefined);
  if (running?.metadata.annotations?.revision !== REVISION) await deploy();
  const { address, close } = await connect();
  const remote =
    (name) =>
    async (...args) => {
      const answer = await fetch(`http://${address}/${name}`, { method: "POST", body: JSON.stringify(args) });
      const { result, error } = await answer.json();
      if (error) throw new Error(`${name}(${args}): ${error}`);
      return result;
    };
  const names = ["send", "fills", "change", "warm", "startLoad", "loadSoFar", "stopLoad", "resolve"];
  return { ...Object.fromEntries(names.map((name) => [name, remote(name)])), close };
}
