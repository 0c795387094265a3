import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, globSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { send, type SendOptions } from "../harness/client.ts";
import { scratchFolder } from "../harness/up.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { until } from "../harness/until.ts";

/** Squid ignores ICP from its own address, so that is another than the tests'. */
export const SQUID_HOST = "127.0.0.2";

export async function freeUdpPort(): Promise<number> {
  await using socket = createSocket("udp4");
  await once(socket.bind(0, SQUID_HOST), "listening");
  return socket.address().port;
}

/**
 * Debian's Squid on a free loopback port, with a cache in memory. It asks no name server outside this machine, and
 * knows `example.test` as loopback. `FOLDER` in a line stands for the folder that holds `files`.
 */
export async function startSquid(lines: string[], files: Record<string, string> = {}) {
  let port = await freePort();
  // A port that the caller has chosen for Squid is still free too.
  while (lines.some((line) => line.includes(`:${port}`))) port = await freePort();
  const folder = scratchFolder({ hosts: "127.0.0.1 example.test\n", ...files });
  // Started as root, Squid becomes the user proxy.
  chmodSync(folder.path, 0o777);
  const own = [
    `http_port ${SQUID_HOST}:${port}`,
    `visible_hostname squid${port}.test`,
    `udp_incoming_address ${SQUID_HOST}`,
    "dns_nameservers 127.0.0.1",
    "hosts_file FOLDER/hosts",
    "pid_filename none",
    "pinger_enable off",
    "netdb_filename none",
    "cache_mem 16 MB",
    "max_filedescriptors 1024",
    "cache_log FOLDER/cache.log",
    "access_log stdio:FOLDER/access.log",
  ];
  // Squid opens its ports in order, so the one that is waited for comes last.
  const awaited = `http_port 127.0.0.1:${port}`;
  folder.write("squid.conf", [...own, ...lines, awaited, ""].join("\n").replaceAll("FOLDER", folder.path));
  const program = await startProgram("squid", ["-N", "-n", `test${port}`, "-f", join(folder.path, "squid.conf")], {
    port,
  });
  const address = `127.0.0.1:${port}`;
  const linesOf = (text: string) =>
    readFileSync(join(folder.path, "access.log"), "utf8")
      .split("\n")
      .filter((line) => line.includes(text));
  return {
    address,
    url: `http://${SQUID_HOST}:${port}`,
    request: (url: string, options?: SendOptions) => send(address, url, options),
    get: (url: string, headers?: SendOptions["headers"]) => send(address, url, { headers }),
    /** The access log's lines with that text, once there are that many. */
    async logged(text: string, count = 1) {
      await until(() => linesOf(text).length >= count);
      return linesOf(text);
    },
    async [Symbol.asyncDispose]() {
      await program[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
      for (const segment of globSync(`/dev/shm/test${port}-*.shm`)) rmSync(segment);
    },
  };
}
