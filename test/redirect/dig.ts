import { execFile } from "node:child_process";
import { promisify } from "node:util";

/** Runs the real `dig` against one server, and picks its output apart. */
export async function dig(endpoint: string, question: string) {
  const [, address, port] = /^\[?(.*?)\]?:(\d+)$/.exec(endpoint);
  const args = ["-r", `@${address}`, "-p", port, "+tries=1", "+timeout=30", ...question.split(" ")];
  const { stdout: text } = await promisify(execFile)("dig", args).catch((error) => {
    throw error.code === "ENOENT" ? new Error("this test needs dig; apt-get install bind9-dnsutils") : error;
  });
  const lines = /ANSWER SECTION:\n([^]*?)\n\n/.exec(text)?.[1].split("\n") ?? [];
  const records = lines.map((line) => /^\S+\s+\d+\s+IN\s+(\S+)\s+(.*)$/.exec(line));
  return {
    text,
    opcode: /opcode: (\w+)/.exec(text)?.[1],
    status: /status: (\w+)/.exec(text)?.[1],
    flags: /^;; flags: ([^;]*);/m.exec(text)?.[1],
    edns: /^; EDNS: ([^;]*);/m.exec(text)?.[1],
    types: records.map(([, type]) => type),
    data: records.map(([, , data]) => data),
  };
}
