import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { Resolver } from "node:dns/promises";
import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { send } from "../../harness/client.ts";
import { secret, spindrift } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { FILES, secrets } from "../data/sites.ts";
import { type Fact, factsOf, valuesOf } from "../facts.ts";
import {
  type Client,
  eventually,
  HOST,
  provokeAdaptation,
  reaches,
  refusingPort,
  runSites,
  startPages,
} from "../rig.ts";
import { SECRET_VALUES } from "./resources.ts";
import { firstSites, laterSites, REQUESTS, ROUTING, TOUR_PAGES } from "./tour-sites.ts";

const ENUMERATED = valuesOf("kind", "state", "result", "reason", "role", "health", "evidence", "level", "protocol");
const ADMIN_ROUTES = ["/", "/healthz", "/readyz", "/metrics", "/status", "/explain", "/page/view"];

const withoutPorts = (line: string) => line.replaceAll(/127\.0\.0\.1:\d+/g, "ADDRESS");

/** The name and type of each metric, and the labels of each series. */
export function metricFacts(exposition: string): Fact[] {
  const lines = exposition.split("\n").filter((line) => /^(# TYPE )?spindrift_/.test(line));
  return lines.map((line) => (line.startsWith("#") ? line.slice("# TYPE ".length) : line.replace(/ \S+$/, "")));
}

function responseFact(request: string, { status, headers }): Fact {
  const members = [headers["cache-status"]?.replace(/ttl=-?\d+/, "ttl"), headers["proxy-status"]];
  return withoutPorts([`${request} -> ${status}`, ...members.filter(Boolean)].join(" | "));
}

/** Sends bytes that no HTTP client would, and reads the answer's head. */
async function sendRaw(address: string, bytes: string) {
  const [host, port] = address.split(":");
  const socket = connect(Number(port), host);
  socket.write(bytes);
  const [statusLine, ...lines] = (await text(socket).catch(() => "")).split("\r\n\r\n")[0].split("\r\n");
  const headers = Object.fromEntries(
    lines.map((line) => line.split(": ")).map(([name, value]) => [name.toLowerCase(), value]),
  );
  return { status: statusLine.split(" ")[1], headers };
}

async function provokeHome(home: Client, origin): Promise<Fact[]> {
  const facts = [];
  for (const [line, headers] of REQUESTS) {
    const [method, target] = line.split(" ");
    facts.push(responseFact(`${line} ${JSON.stringify(headers ?? {})}`, await home.get(target, headers, { method })));
  }
  const { http, https } = home.locate().listeners;
  for (const line of ["no request", `CONNECT ${HOST}:443 HTTP/1.1`]) {
    facts.push(responseFact(line, await sendRaw(http, `${line}\r\nHost: ${HOST}\r\nConnection: close\r\n\r\n`)));
  }
  await sendRaw(https, "no handshake\r\n\r\n");

  const leaving = new AbortController();
  const abandoned = home.get("/unanswered", { cookie: "session=1" }, { signal: leaving.signal });
  await eventually(() => assert(origin.requestsFor("/unanswered").length > 0));
  leaving.abort();
  await assert.rejects(abandoned);
  await reaches(home.status, { traffic: { byResult: { abandoned: {} } } });
  await eventually(async () => assert(await home.metric('spindrift_heartbeat_checks_total{finding="unchanged"}')));
  return facts;
}

async function provokeProxy(egress: Client, originUrl: string, nowhere: string): Promise<Fact[]> {
  const facts = [];
  for (const url of [`${originUrl}/plain`, `http://${nowhere}/`, "/plain"]) {
    facts.push(responseFact(`proxy GET ${url}`, await egress.get(url)));
  }
  const [host, port] = (await egress.status()).hierarchy.icp.split(":");
  await using socket = createSocket("udp4");
  const url = Buffer.from(`${originUrl}/plain\0`);
  const query = Buffer.concat([Buffer.from([1, 2, 0, 24 + url.length]), Buffer.alloc(20), url]);
  socket.send(query, Number(port), host);
  await once(socket, "message");
  return facts;
}

async function provokeRedirector(front: Client): Promise<Fact[]> {
  const resolver = new Resolver();
  resolver.setServers([front.locate().listeners.dns]);
  await resolver.resolve4(HOST);
  return [responseFact("redirector GET /", await front.get("/"))];
}

async function adminFacts(name: string, client: Client): Promise<Fact[]> {
  const facts = [];
  for (const path of ADMIN_ROUTES) {
    const { status, headers } = await client.admin(path);
    facts.push(`${name} GET ${path} -> ${status} ${headers["content-type"].split(";")[0]}`);
  }
  return facts;
}

/** What the commands print about running sites. Of a table for people, only the headings and labels are facts. */
async function outputFacts({ command }: Build, cwd: string): Promise<Fact[]> {
  const run = async (...args: string[]) => (await spindrift([...args, "--data-dir", "data"], { command, cwd })).stdout;
  const [status, statusTable, request, client, purge] = await Promise.all([
    run("status", "--json", "front"),
    run("status"),
    run("explain", `http://${HOST}/tagged`, "--name", "home"),
    run("explain", "198.51.100.7"),
    run("purge", "/nothing", "--name", "egress", "--json"),
  ]);
  const headings = (table: string) => table.match(/^[A-Z ]+$/gm).flatMap((line) => line.split(/ {2,}/));
  const labels = (lines: string) => lines.match(/^[A-Z][\w ]*(?=: )/gm);
  return [
    ...factsOf("status --json", JSON.parse(status), ENUMERATED),
    ...headings(statusTable).map((heading) => `status prints ${heading}`),
    ...[...labels(request), ...labels(client), ...headings(client)].map((label) => `explain prints ${label}`),
    ...Object.keys(JSON.parse(purge)).map((key) => `purge --json .${key}`),
  ];
}

async function explainFacts(home: Client, front: Client): Promise<Fact[]> {
  const paths = ["/tagged", "/varied", "/absent", "/pure", "/denied"];
  const clients = ["198.51.100.7", "203.0.113.7", "192.0.2.7"];
  const ofSite = [
    ...(await Promise.all(paths.map(home.explain))),
    await home.json(`/explain?url=http://${HOST}/varied&header=Accept-Language:de`),
    { adaptation: await provokeAdaptation(home, "/dated") },
  ];
  const ofRedirector = await Promise.all(clients.map((address) => front.json(`/explain?address=${address}`)));
  const { meanings } = await home.json("/page/view");
  return [
    ...ofSite.flatMap((explanation) => factsOf("site", explanation, ENUMERATED)),
    ...ofRedirector.flatMap((explanation) => factsOf("redirector", explanation, ENUMERATED)),
    ...Object.keys(meanings).map((reason) => `the status page explains ${reason}`),
  ];
}

async function provokeRemote(home: Client, tokyo: Client): Promise<Fact[]> {
  const withheld = await tokyo.get("/personal", { cookie: "user=ada" });
  await eventually(async () => assert.equal((await home.get("/plain", {}, { method: "PURGE" })).status, 200));
  await reaches(home.status, { remotes: [{ name: "tokyo", mergedRecords: 1, purgesBehind: 0 }] });
  await eventually(async () => assert((await tokyo.status()).replicaOf.roundTripMs));
  return [responseFact("remote GET /personal", withheld)];
}

function logFacts(records): Record<string, Fact[]> {
  const { access = [], own = [] } = Object.groupBy(records, (record) => ("msg" in record ? "own" : "access"));
  return {
    "access-log": access.flatMap((record) => factsOf("record", record, ENUMERATED)),
    "process-log": own.flatMap(({ msg, ...fields }) => factsOf(JSON.stringify(msg), fields, valuesOf("level"))),
  };
}

/** Runs a home, a remote, a Backup, a forward proxy and a Redirector, provokes them, and reads all that they show. */
export async function tour(build: Build): Promise<Record<string, Fact[]>> {
  using origin = await startPages(TOUR_PAGES);
  using refusing = await refusingPort();
  const nowhere = refusing.address;
  await using silent = createSocket("udp4").bind(0, "127.0.0.1");
  await once(silent, "listening");
  const sites = firstSites(origin.url, nowhere, silent.address().port);
  const first = [...secrets, secret("certificate", SECRET_VALUES.certificate), ...sites];
  await using up = await runSites(build, first, { files: { ...FILES, ...ROUTING } });
  const [home, egress, front, tokyo, vault] = ["home", "egress", "front", "tokyo", "vault"].map((name) =>
    up.client(name),
  );

  await reaches(home.status, { warm: { state: "done" } });
  await reaches(home.status, { remotes: [{ name: "mirror", state: "Down" }] });
  const responses = [
    ...(await provokeHome(home, origin)),
    ...(await provokeProxy(egress, origin.url, nowhere)),
    ...(await provokeRedirector(front)),
  ];
  const explain = await explainFacts(home, front);
  const status = factsOf("home", (await home.status()).remotes, ENUMERATED, ".remotes");

  // The remotes start only now, or the Backup's requests would change the home's answers above.
  up.save([...first, ...laterSites(home.locate().listeners.http, nowhere)]);
  const events = [await up.next()];
  await Promise.all([tokyo.settled(), vault.settled()]);
  // One of the sitemaps fails, so the Backup reports a cause.
  await reaches(home.status, { remotes: [{ name: "vault", backup: { state: "Incomplete" } }] });
  await reaches(tokyo.status, { replicaOf: { backups: [{ state: "Down" }] } });
  responses.push(...(await provokeRemote(home, tokyo)));
  const output = await outputFacts(build, up.folder.path);

  const metrics = [];
  for (const [name, client] of Object.entries({ home, egress, front, tokyo, vault })) {
    status.push(...factsOf(name, await client.status(), ENUMERATED));
    const exposition = withoutPorts((await client.admin("/metrics")).body.replaceAll(up.folder.path, ""));
    // Which strategy wins depends on how fast the origin happened to be.
    metrics.push(...metricFacts(exposition.replaceAll(/(?<=_switches_total\{\w+=")\w+/g, "ANY")));
  }
  const admin = [...(await adminFacts("site", home)), ...(await adminFacts("redirector", front))];
  admin.push(`site POST /purge -> ${(await send(home.locate().admin, "/purge", { method: "POST" })).status}`);

  up.save("kind: [");
  events.push(await up.next());
  output.push(...factsOf("up --json", events, valuesOf("event", "kind")));
  await up.stop();
  return { responses, explain, status, metrics, admin, output, ...logFacts(up.records()) };
}
