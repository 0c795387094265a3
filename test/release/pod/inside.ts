// Runs in the namespaces that pod.ts makes. It lays out a pod's files, starts the sidecar, and prints its `/status` and
// its log once the status includes what is awaited, or has had its time.
import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { json } from "node:stream/consumers";
import { reaches } from "../rig.ts";

const { command, env, files, statusUrl, awaited } = await json(process.stdin);

execFileSync("ip", ["link", "set", "lo", "up"]);
for (const folder of ["/var/lib", "/run", "/etc"]) execFileSync("mount", ["--no-mtab", "-t", "tmpfs", "pod", folder]);
for (const [path, text] of Object.entries(files)) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

let [log, status] = ["", undefined];
const sidecar = spawn(command[0], command.slice(1), { env, stdio: ["ignore", "ignore", "pipe"] });
sidecar.stderr.on("data", (text) => (log += text));
await reaches(async () => (status = await (await fetch(statusUrl)).json()), awaited).catch(() => {});
sidecar.kill("SIGKILL");
console.log(JSON.stringify({ status, log }));
