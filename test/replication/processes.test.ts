import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startLink } from "../harness/link.ts";
import { startOrigin } from "../harness/origin.ts";
import { cacheSite, redirector, scratchFolder, secret, startUp } from "../harness/up.ts";
import { sitemapOf } from "./vault.ts";
import { until } from "../harness/until.ts";

const headers = { host: "site.test" };
const purge = { from: ["127.0.0.1"], maxDelay: "2s" };
const links = secret("links", { tokyo: "one secret", paris: "another", vault: "a third" });
const secretRef = (key: string) => ({ name: "links", key });

/** Each site under an `up` of its own, behind relays, so that a restart keeps its address and a link can be cut. */
async function startWorld() {
  const stack = new AsyncDisposableStack();
  const origin = stack.use(await startOrigin());
  const runs = {};
  const folders = {};
  const addressOf = (name: string) => runs[name]?.replica(0, name, "CacheSite").listeners.http;
  const relayTo = async (name: string) => stack.adopt(await startLink(() => addressOf(name)), (link) => link.close());
  const [doors, ways] = [{}, {}];
  for (const name of ["home", "tokyo", "paris", "vault"]) {
    [doors[name], ways[name], folders[name]] = [await relayTo(name), await relayTo("home"), stack.use(scratchFolder())];
  }
  const urlOf = (name: string) => `http://${doors[name].address}`;

  const remote = (name: string, more: object) => [
    cacheSite(name, {
      displayName: name,
      replicaOf: { name, url: `http://${ways[name].address}`, secretRef: secretRef(name), ...more },
    }),
  ];
  const remotes = ["tokyo", "paris", "vault"].map((name) => {
    return { name, role: name === "vault" ? "Backup" : "Replica", url: urlOf(name), secretRef: secretRef(name) };
  });
  const resources = {
    home: [
      cacheSite("home", { hosts: ["site.test"], origins: [{ url: origin.url }], purge, remotes }),
      redirector("front", {
        hosts: ["site.test"],
        siteRef: { name: "home", weight: 0 },
        heartbeat: { interval: "500ms" },
        http: { port: 0 },
      }),
    ],
    tokyo: remote("tokyo", { backups: [urlOf("vault")] }),
    paris: remote("paris", { backups: [urlOf("vault")] }),
    vault: remote("vault", { role: "Backup" }),
  };

  async function start(name: string, folder = folders[name]) {
    runs[name] = await startUp([links, ...resources[name]], { folder, args: ["--data-dir", "data"] });
  }
  /** The runner goes first, so that it restarts nothing. */
  async function kill(name: string) {
    const up = runs[name];
    delete runs[name];
    process.kill(up.pid, "SIGSTOP");
    for (const { pid } of up.replicas) process.kill(pid, "SIGKILL");
    await up.stop("SIGKILL");
  }
  stack.defer(() => Promise.all(Object.keys(runs).map(kill)));

  return {
    origin,
    ways,
    urlOf,
    start,
    kill,
    newFolder: () => stack.use(scratchFolder()),
    get: (name: string, path: string) => send(addressOf(name), path, { headers }),
    purge: (path: string) => send(addressOf("home"), path, { method: "PURGE", headers }),
    status: async (name: string) => JSON.parse((await send(runs[name].replica(0, name).admin, "/status")).body),
    /** Where the Redirector sends the next few clients. */
    async destinations() {
      const { http } = runs.home.replica(0, "front").listeners;
      const answers = await Promise.all([1, 2, 3, 4, 5, 6].map(() => send(http, "/a", { headers })));
      return [...new Set(answers.map((answer) => answer.headers.location))].toSorted();
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

test("a home, two replicas, a backup and a Redirector come through cut links and kills", async () => {
  await using world = await startWorld();
  const { origin, get, status } = world;
  const bodies = (names: string[], path: string) =>
    Promise.all(names.map(async (name) => (await get(name, path)).body));
  const sighting = async (name: string) => (await status("home")).remotes.find((one) => one.name === name);
  const sendsTo = (...names: string[]) =>
    until(
      async () =>
        String(await world.destinations()) === String(names.map((name) => `${world.urlOf(name)}/a`).toSorted()),
    );
  const answer = (path: string, body: string) => origin.answer(path, body, { maxAge: 3600 });
  answer("/sitemap.xml", sitemapOf("/", "/a", "/unvisited"));
  for (const path of ["/", "/a", "/unvisited", "/unlisted"]) answer(path, `${path} v1`);
  await world.start("home");
  await Promise.all(["tokyo", "paris", "vault"].map((name) => world.start(name)));
  await until(async () => (await status("home")).remotes.every(({ state }) => state === "Up"));

  // Clients go to the replicas and never to the backup, and the origin sees one fill for all sites.
  await sendsTo("tokyo", "paris");
  const [location] = await world.destinations();
  expect(await (await fetch(location)).text()).toBe("/a v1");
  expect(await bodies(["tokyo", "paris", "home"], "/unlisted")).toEqual(Array(3).fill("/unlisted v1"));
  expect(origin.count("/unlisted")).toBe(1);

  // A replica that is cut off is named by a purge, and stops serving the old copy.
  expect(await bodies(["tokyo", "paris"], "/a")).toEqual(["/a v1", "/a v1"]);
  world.ways.paris.hold();
  answer("/a", "/a v2");
  expect(await world.purge("/a")).toMatchObject({ status: 202, body: expect.stringContaining("paris") });
  await until(async () => (await get("tokyo", "/a")).body === "/a v2");
  await until(async () => (await sighting("paris")).state === "Down");
  // A home whose remotes were slow to start has put a revalidation in its log, which paris may not have confirmed either.
  await until(async () => [1, 2].includes((await sighting("paris")).purgesBehind));
  expect((await get("paris", "/a")).body).toBe("/a v2");
  world.ways.paris.release();
  await until(async () => (await sighting("paris")).purgesBehind === 0);

  await world.kill("paris");
  await sendsTo("tokyo");

  // With the origin and the home gone, a new replica serves the whole site from a backup that was killed too.
  await until(async () => {
    const { state, documents } = (await sighting("vault")).backup ?? {};
    return state === "Complete" && documents === 5;
  });
  await Promise.all([world.kill("home"), world.kill("vault")]);
  const asked = origin.requests.length;
  await world.start("vault");
  await world.start("paris", world.newFolder());
  await until(async () => (await status("tokyo")).replicaOf.backups[0].state === "Up");
  for (const body of ["/ v1", "/a v2", "/unvisited v1", "/unlisted v1"]) {
    expect(await bodies(["paris", "tokyo"], body.split(" ")[0])).toEqual([body, body]);
  }
  expect(origin.requests).toHaveLength(asked);

  // The page has changed with no purge, and its copies have most of an hour to live.
  answer("/unvisited", "/unvisited v2");
  await world.start("home");
  for (const name of ["paris", "tokyo"]) await until(async () => (await status(name)).replicaOf.state === "Up");
  expect(await bodies(["paris", "tokyo"], "/unvisited")).toEqual(["/unvisited v2", "/unvisited v2"]);
  await sendsTo("tokyo", "paris");
}, 240_000);
