import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { scratchFolder } from "../harness/up.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { dig } from "../redirect/dig.ts";
import { HOST, startRedirector, startTargets } from "../redirect/harness.ts";

const DEEP = "a.b.c.example.org";
const stack = new AsyncDisposableStack();
afterAll(() => stack.disposeAsync());

const targets = stack.use(await startTargets({ addresses: ["192.0.2.1", "2001:db8::1"] }, {}));
const server = stack.use(
  await startRedirector({
    hosts: [HOST, DEEP, "*.shop.example.org"],
    targets: targets.specs,
    policy: "Static",
    pins: [{ from: ["198.51.100.0/24"], targets: ["b"] }],
    dns: {
      zone: "example.org",
      ttl: "1h",
      records: [
        { name: "alias.example.org", type: "CNAME", value: HOST },
        { name: "long.example.org", type: "TXT", value: "x".repeat(3000) },
      ],
    },
  }),
);

/** The root is a stub too, so that nothing can leave this machine. */
async function startUnbound(settings: string) {
  const folder = stack.use(scratchFolder());
  const port = await freePort();
  const authority = server.listeners().dns.replace(":", "@");
  folder.write(
    "unbound.conf",
    `server:
      interface: 127.0.0.1@${port}
      outgoing-interface: 127.0.0.1
      do-ip6: no
      do-not-query-localhost: no
      directory: "${folder.path}"
      chroot: ""
      username: ""
      pidfile: ""
      logfile: "log"
      verbosity: 4
      qname-minimisation: yes
      qname-minimisation-strict: yes
      use-caps-for-id: yes
      ${settings}
    stub-zone:
      name: "example.org"
      stub-addr: ${authority}
    stub-zone:
      name: "."
      stub-addr: ${authority}
    `,
  );
  stack.use(await startProgram("unbound", ["-d", "-c", join(folder.path, "unbound.conf")], { port }));
  return {
    ask: (question: string) => dig(`127.0.0.1:${port}`, question),
    log: () => readFileSync(join(folder.path, "log"), "utf8"),
  };
}

const unbound = await startUnbound('module-config: "iterator"');

test.for([
  [`${HOST} a`, "NOERROR", ["192.0.2.1"]],
  [`${HOST} aaaa`, "NOERROR", ["2001:db8::1"]],
  [`${HOST} https`, "NOERROR", []],
  ["eu.west.shop.example.org a", "NOERROR", ["192.0.2.1"]],
  ["alias.example.org a", "NOERROR", [`${HOST}.`, "192.0.2.1"]],
  ["no.such.example.org a", "NXDOMAIN", []],
])("Unbound resolves %s", async ([question, status, data]) => {
  const reply = await unbound.ask(question);
  expect([reply.status, reply.data.map((text) => text.toLowerCase())]).toEqual([status, data]);
});

test("Unbound walks down through names that have no records, and finds its case kept", async () => {
  expect((await unbound.ask(DEEP)).data).toEqual(["192.0.2.1"]);
  const log = unbound.log();
  expect(log).toMatch(/sending query: c\.example\.org\.[^]*sending query: b\.c\.example\.org\./);
  expect(log).toContain("good 0x20-ID in reply qname");
  expect(log).not.toMatch(/wrong 0x20-ID|Capsforid/i);
});

test("Unbound fetches a long answer by TCP", async () => {
  expect((await unbound.ask("long.example.org txt")).data[0].replaceAll(/[" ]/g, "")).toBe("x".repeat(3000));
  expect(await server.metrics.metrics()).toMatch(/dns_responses_total\{transport="tcp",rcode="NOERROR"\} [1-9]/);
});

test("Unbound keeps an answer for its scope, and gives it to no other network", async () => {
  const tailoring = await startUnbound(`module-config: "subnetcache iterator"
    send-client-subnet: 127.0.0.1
    client-subnet-always-forward: yes`);
  const addressFor = async (subnet: string) => (await tailoring.ask(`+subnet=${subnet} ${HOST}`)).data;
  expect(await addressFor("198.51.102.0/24")).toEqual(["192.0.2.1"]);
  expect(await addressFor("198.51.100.0/24")).toEqual(["192.0.2.2"]);
  const { answers } = structuredClone(server.status());
  expect(await addressFor("198.51.103.0/24")).toEqual(["192.0.2.1"]);
  expect(server.status().answers).toEqual(answers);
});
