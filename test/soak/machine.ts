/** The network and the volumes inside the soak's namespaces. */
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { networkInterfaces, tmpdir } from "node:os";
import { join } from "node:path";

function ip(words: string) {
  try {
    execFileSync("ip", words.split(" "));
  } catch (cause) {
    throw new Error("the soak needs `ip` from the iproute2 package, and a kernel with policy routing", { cause });
  }
}

export function prepareNetwork() {
  if (process.pid !== 1 || Object.keys(networkInterfaces()).length > 0) {
    throw new Error("this changes routes and mounts, so it runs only in namespaces of its own: use `npm run soak`");
  }
  ip("link set lo up");
  // The rule that delivers local packets comes first by default, which leaves no room for one that drops them.
  ip("rule add pref 100 lookup local");
  ip("rule del pref 0");
}

/** Drops what is sent to these ports, until the result is disposed of. */
export function dropPacketsTo(ports: string[]) {
  const change = (verb: string) =>
    ports.forEach((port) => ip(`rule ${verb} pref 10 ipproto tcp dport ${port} blackhole`));
  change("add");
  return { [Symbol.dispose]: () => change("del") };
}

export function mountVolume(name: string, mebibytes: number) {
  const path = join(tmpdir(), name);
  mkdirSync(path);
  execFileSync("mount", ["-t", "tmpfs", "-o", `size=${mebibytes}m`, "tmpfs", path]);
  return path;
}
