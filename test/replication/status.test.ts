import { expect, test } from "vitest";
import { cacheSiteSpec } from "../../crds/cache-site.ts";
import { aggregateReplication } from "../../operator/status/aggregate.ts";
import { startOrigin } from "../harness/origin.ts";
import { startSites } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

const reportsOf = (site) => site.replicas.map((one) => ({ name: one.name, ready: true, report: one.status() }));

test("every replica of the home lists a remote that is linked to only one of them", async () => {
  await using sites = await startSites({ home: { replicas: 2 }, remotes: { tokyo: { listing: { disabled: true } } } });
  const sightings = () => sites.home.replicas.map((replica) => replica.status().remotes[0]);
  await until(() => sightings().every(({ state, purgesBehind }) => state === "Up" && purgesBehind === 0));
  expect(sightings()[1]).toMatchObject({ name: "tokyo", role: "Replica", disabled: true, replicas: 1 });
  expect(await sites.home.replicas[1].metric("spindrift_remote_up", { remote: "tokyo" })).toBe(1);
  expect(await sites.remote.metric("spindrift_home_up")).toBe(1);

  // A remote that is disabled goes on copying.
  sites.origin.answer("/page", "page");
  expect((await sites.remote.get("/page")).body).toBe("page");
});

test("a cut link shows at both ends, with when it was last seen and how far it is behind", async () => {
  const site = { purge: { from: ["127.0.0.1"], maxDelay: "1s" } };
  // Losing a remote that takes purges would add a revalidation to the count.
  await using sites = await startSites({ home: { site }, remotes: { tokyo: { site: { purge: undefined } } } });
  const { home, remote, clock } = sites;
  const sighting = () => home.status().remotes[0];
  await until(() => sighting().purgesBehind === 0);
  const lastSeen = new Date(clock.nowMs()).toISOString();
  remote.relay.hold();
  await Promise.all([home.purge("/a"), home.purge("/b")]);
  await until(() => sighting().state === "Down" && remote.status().replicaOf.state !== "Up");
  clock.advance(60);
  expect(sighting()).toMatchObject({ reason: "NotLinked", replicas: 0, lastSeen, purgesBehind: 2 });
  expect(await home.metric("spindrift_remote_up")).toBe(0);
  expect(await home.metric("spindrift_remote_purges_behind")).toBe(2);
  expect(await home.metric("spindrift_remote_last_seen_timestamp_seconds")).toBe(Date.parse(lastSeen) / 1000);

  remote.relay.release();
  await until(() => sighting().state === "Up" && sighting().purgesBehind === 0);
}, 60_000);

test("a mirror is only probed", async () => {
  await using mirror = await startOrigin();
  await using broken = await startOrigin();
  broken.answer("/", "", { status: 500 });
  const remotes = [
    { name: "plain", role: "Mirror", url: `${mirror.url}/wiki` },
    { name: "broken", role: "Mirror", url: broken.url },
  ];
  await using sites = await startSites({ home: { site: { remotes } }, remotes: {} });
  await until(() => sites.home.status().remotes.every(({ state }) => state !== "Unknown"));
  expect(sites.home.status().remotes).toMatchObject([
    { name: "plain", role: "Mirror", state: "Up" },
    { name: "broken", state: "Down", message: "it answered 500" },
  ]);
  expect((await sites.home.purge("/page")).status).toBe(200);
  expect(new Set(mirror.requests.map(({ method, target }) => `${method} ${target}`))).toEqual(new Set(["GET /wiki/"]));
});

test("a resource's status stands still while all is well, and keeps when a remote was last seen", async () => {
  await using sites = await startSites();
  const { home, remote, clock } = sites;
  await until(() => home.status().remotes[0].purgesBehind === 0);
  const statuses = () =>
    JSON.parse(JSON.stringify([home, remote].map((site) => aggregateReplication(reportsOf(site)))));
  const settled = statuses();
  expect(settled).toEqual([
    { remotes: [{ name: "tokyo", role: "Replica", state: "Up", replicas: 1, purgesBehind: 0 }] },
    { replicaOf: { state: "Up" } },
  ]);
  clock.advance(5);
  const lastSeen = new Date(clock.nowMs()).toISOString();
  await until(() => [home.status().remotes[0], remote.status().replicaOf].every((one) => one.lastSeen === lastSeen));
  expect(statuses()).toEqual(settled);

  await remote.replicas[0].stop();
  await until(() => home.status().remotes[0].state === "Down");
  const down = aggregateReplication(reportsOf(home));
  await home.replicas[0].stop();
  await home.add();
  expect(aggregateReplication(reportsOf(home), down).remotes[0]).toMatchObject({ state: "Down", lastSeen });
});

const origins = [{ url: "http://origin" }];
const secretRef = { name: "tokyo", key: "secret" };
const replicaOf = { name: "tokyo", url: "http://home", secretRef };

test.each([
  [{}, "give either origins or replicaOf"],
  [{ origins, replicaOf }, "give either origins or replicaOf"],
  [{ replicaOf, remotes: [] }, "a remote has no remotes of its own"],
  [{ origins, remotes: [{ name: "a" }] }, "give secretRef to every remote but a Mirror"],
  [{ origins, remotes: [{ name: "a", role: "Mirror" }] }, "a Mirror needs a url"],
  [
    {
      origins,
      remotes: [
        { name: "a", secretRef },
        { name: "a", secretRef },
      ],
    },
    "a name of its own",
  ],
  [{ replicaOf: { ...replicaOf, pathPrefix: "/a/../b" } }, "write a path such as"],
  [{ replicaOf: { ...replicaOf, backup: {} } }, "backup is for the role Backup"],
  [{ replicaOf: { ...replicaOf, role: "Backup" }, replicas: 2 }, "a Backup has one volume, and so one replica"],
  [{ replicaOf: { ...replicaOf, role: "Backup", backup: { size: 10 } } }, "give at least 64Ki"],
  [{ replicaOf: { ...replicaOf, tls: {} } }, "tls is for a url that starts with https://"],
  [{ replicaOf: { ...replicaOf, shipAccessLog: { buffer: "1Gi" } } }, "the buffer is from 4Ki to 32Mi"],
])("%j is refused", (spec, message) => {
  expect(cacheSiteSpec.safeParse(spec).error.issues[0].message).toContain(message);
});
