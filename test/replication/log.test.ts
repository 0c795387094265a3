import { expect, test } from "vitest";
import { startSites } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

const shipping = (shipAccessLog = {}, site = {}) => ({ tokyo: { replicaOf: { shipAccessLog }, site } });
const reportOf = (remote) => remote.status().replicaOf.accessLog;
const targetsAt = (...replicas) =>
  replicas
    .flatMap(({ accessLines }) => accessLines.map((line) => JSON.parse(line)))
    .filter(({ site }) => site === "tokyo")
    .map(({ target }) => target);

async function visit(remote, ...targets: string[]) {
  const counted = () => remote.status().traffic.requests;
  const before = counted();
  for (const target of targets) await remote.get(target);
  await until(() => counted() === before + targets.length);
}

/** Cuts the link at the moment that the replica writes the target's record, so that its acknowledgement is lost. */
function cutAsWritten(replica, relay, target: string) {
  const { accessLog } = replica;
  const write = accessLog.write.bind(accessLog);
  accessLog.write = (bytes, done) => {
    if (bytes.includes(target)) relay.hold();
    return write(bytes, done);
  };
  return until(() => relay.isHeld());
}

function mend(relay) {
  relay.reset();
  relay.release();
}

test("a remote's records join the home's log, in the home's format and under the remote's name", async () => {
  const remotes = { ...shipping({}, { accessLog: { format: "None" } }), oslo: {} };
  await using sites = await startSites({ home: { site: { accessLog: { format: "Combined" } } }, remotes });
  await visit(sites.remotes.oslo, "/kept");
  await visit(sites.remote, "/shipped?token=1");
  await until(() => reportOf(sites.remote).shipped === 1);
  expect(sites.home.replicas[0].accessLines).toEqual([
    expect.stringMatching(/"GET \/shipped HTTP\/1.1" 404 .* tokyo$/),
  ]);
  expect(await sites.home.metric("spindrift_remote_log_records_total", { remote: "tokyo" })).toBe(1);
});

test("records outlast an outage up to the buffer, and the rest are counted", async () => {
  await using sites = await startSites({ remotes: shipping({ buffer: "4Ki" }) });
  const { home, remote } = sites;
  await home.replicas[0].kill();
  await remote.unlinked();
  const targets = Array.from({ length: 30 }, (_, index) => `/page/${100 + index}`);
  await visit(remote, ...targets);
  const { waiting } = reportOf(remote);
  expect(waiting).toBeGreaterThan(10);
  expect(waiting).toBeLessThan(30);
  expect(await remote.metric("spindrift_home_log_dropped_records_total", { reason: "buffer-full" })).toBe(30 - waiting);

  const returned = await home.add();
  await until(() => reportOf(remote).waiting === 0);
  expect(targetsAt(returned)).toEqual(targets.slice(0, waiting));
});

test("a batch whose answer is lost is written once, even if it is sent again to another replica", async () => {
  await using sites = await startSites({ home: { replicas: 2 }, remotes: shipping() });
  const { home, remote } = sites;
  const cut = cutAsWritten(home.replicas[0], remote.relay, "/once");
  await visit(remote, "/once");
  await cut;
  remote.pinned = home.replicas[1];
  mend(remote.relay);
  await visit(remote, "/next");
  await until(() => reportOf(remote).shipped === 2);
  expect(home.replicas.map((replica) => targetsAt(replica))).toEqual([["/once"], ["/next"]]);
});

test.each([
  ["comes back knows that it wrote the batch", true, { shipped: 2, dropped: { unconfirmed: 0 } }],
  ["is replaced leaves the batch counted as unconfirmed", false, { shipped: 1, dropped: { unconfirmed: 1 } }],
])("a replica that is killed before it answers and %s", async (_name, returns, report) => {
  await using sites = await startSites({ remotes: shipping() });
  const { home, remote } = sites;
  const [first] = home.replicas;
  const cut = cutAsWritten(first, remote.relay, "/once");
  await visit(remote, "/once");
  await cut;
  remote.relay.reset();
  await first.kill();
  const second = await home.add(returns ? first : { name: first.name });
  mend(remote.relay);
  await remote.linked();
  await visit(remote, "/next");
  await until(() => reportOf(remote).waiting === 0);
  expect(targetsAt(first, second)).toEqual(["/once", "/next"]);
  expect(reportOf(remote)).toMatchObject(report);
});

test("a remote that stops ships its last records first", async () => {
  await using sites = await startSites({ remotes: shipping() });
  await visit(sites.remote, "/last");
  await sites.remote.replicas[0].stop();
  expect(targetsAt(sites.home.replicas[0])).toEqual(["/last"]);
});
