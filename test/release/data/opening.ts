import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { cacheSite } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { eventually, reaches, refusingPort, runSites, startPages } from "../rig.ts";
import { unpack } from "./fixture.ts";
import { readJournal } from "./formats.ts";
import {
  AS_ADA,
  FILES,
  homeSite,
  LARGE,
  loneSites,
  PAGES,
  remoteSite,
  secrets,
  TEXT,
  tokyoSite,
  vaultSite,
} from "./sites.ts";

/** Gives the build under test, and the folder that `writeData` filled with another. */
type Subject = () => { build: Build; written: string };

function describeLoneSites(subject: Subject) {
  const stack = new AsyncDisposableStack();
  let up, origin, solo;
  beforeAll(async () => {
    const { build, written } = subject();
    origin = stack.use(await startPages(PAGES));
    const folder = stack.use(unpack(join(written, "lone")));
    up = stack.use(await runSites(build, loneSites(origin.url), { folder }));
    solo = up.client("solo");
    await Promise.all([solo.settled(), up.client("busy").settled()]);
  });
  afterAll(() => stack.disposeAsync());

  /** What the replica says of a stored page, and what it then asks the origin. */
  async function fateOf(path: string, site = "solo") {
    const { cacheStatus } = await up.client(site).get(path);
    const asked = origin.requestsFor(path).map(({ headers }) => (headers["if-none-match"] ? "revalidated" : "fetched"));
    return [/; hit|detail=[\w-]+/.exec(cacheStatus)[0].replace(/^; |detail=/, ""), ...asked].join(", ");
  }
  const SCOPES = ["url", "path", "prefix/a", "any-prefix/a", "tag", "everything"];

  test("the runner keeps the pool's key, and nothing is found damaged or missing", () => {
    const key = "default/solo-cache/pool-key";
    expect(readFileSync(join(up.folder.path, "data", key))).toEqual(readFileSync(join(subject().written, "lone", key)));
    expect(up.records().filter(({ level = "info" }) => level !== "info")).toEqual([]);
  });

  test("the journal is carried on under its lineage", () => {
    const lines = readJournal(join(up.folder.path, "data/default/solo-cache/0/purges/current.log"));
    const lineages = lines.flatMap(({ opened }) => opened?.lineage ?? []);
    expect(lineages).toEqual([lineages[0], lineages[0]]);
  });

  test.each(SCOPES)("a hard purge holds: %s", async (scope) => {
    expect(await fateOf(`/hard/${scope}`)).toBe("purged, fetched");
  });

  test.each(SCOPES)("a soft purge holds: %s", async (scope) => {
    expect(await fateOf(`/soft/${scope}`)).toBe("purged, revalidated");
  });

  test("a stamp shows which purges and doubts an entry has outlived", async () => {
    expect(await fateOf("/doubted")).toBe("unproven, revalidated");
    expect(await fateOf("/hard/prefix/later")).toBe("hit");
    expect(await fateOf("/plain")).toBe("hit");
  });

  test("both files of a journal are read, and a gap stands for the purges before them", async () => {
    expect(await fateOf("/before-gap", "busy")).toBe("unproven, revalidated");
    expect(await fateOf("/purged-in-previous", "busy")).toBe("purged, fetched");
    expect(await fateOf("/after-gap", "busy")).toBe("hit");
  });

  test("slices, a lone range, a compressed form, variants and keyed entries are served with no fill", async () => {
    expect((await solo.get("/sliced")).body).toBe(LARGE);
    expect(await solo.get("/fragment", { range: "bytes=10-19" })).toMatchObject({ status: 206, body: "0123456789" });
    const { puts } = (await solo.status()).store;
    expect(String(gunzipSync((await solo.get("/compressed", { "accept-encoding": "gzip" })).bytes))).toBe(TEXT);
    expect((await solo.status()).store.puts).toEqual(puts);
    for (const language of ["de", "fr"]) {
      expect((await solo.get("/varied", { "accept-language": language })).headers["content-language"]).toBe(language);
    }
    await solo.get("/keyed?a=1&b=2", { "x-device": "phone", cookie: "theme=dark" });
    await solo.get("/canary", { "x-canary": "yes" });
    const paths = ["/sliced", "/fragment", "/compressed", "/varied", "/keyed", "/canary"];
    expect(paths.flatMap(origin.requestsFor)).toEqual([]);
  });

  test("a new policy acts on the notes that an entry had a cookie or credentials", async () => {
    expect(await fateOf("/stripped")).toBe("hit");
    // The heartbeat cannot ask about a page that needed credentials, so it asks only about the other.
    const rules = [{ match: { paths: ["/authorized", "/anonymous"] }, strategy: "Invalidate" }];
    await up.edit(loneSites(origin.url, { setCookie: "Bypass", rules, heartbeat: { interval: "100ms" } }));
    expect((await solo.get("/stripped")).headers["set-cookie"]).toEqual(["visit=1"]);
    expect(await fateOf("/authorized")).toBe("hit");
    await solo.get("/anonymous");
    await eventually(() => expect(origin.requestsFor("/anonymous").length).toBeGreaterThan(2));
    expect(origin.requestsFor("/authorized")).toEqual([]);
  });
}

function describeLinkedSites(subject: Subject) {
  /** Runs some of the sites on a copy of their data. Whoever is not among them refuses connections. */
  async function reopen(resourcesFor: (nowhere: string) => object[]) {
    await using stack = new AsyncDisposableStack();
    const { build, written } = subject();
    const { address: nowhere } = stack.use(await refusingPort());
    const folder = stack.use(unpack(join(written, "linked"), nowhere));
    const resources = [...secrets, ...resourcesFor(nowhere)];
    const up = stack.use(await runSites(build, resources, { folder, files: FILES }));
    const held = stack.move();
    return { up, resources, nowhere, [Symbol.asyncDispose]: () => held.disposeAsync() };
  }

  async function expectHomeRules(remote) {
    expect((await remote.get("/denied")).status).toBe(403);
    expect((await remote.get("/members")).status).toBe(401);
    expect((await remote.get("/members", AS_ADA)).cacheStatus).toContain("home-unreachable");
    expect((await remote.get("/db/product?id=1")).cacheStatus).toContain("database-token");
    expect((await remote.get("/kept")).headers["x-response-rule"]).toBe("home");
  }

  test("with its home away, a remote serves by the saved configuration and keeps to the home's purges", async () => {
    await using sites = await reopen((nowhere) => [tokyoSite(nowhere)]);
    const tokyo = sites.up.client("tokyo");
    await expectHomeRules(tokyo);
    expect(await tokyo.explain("/keyed?b=2&a=1")).toMatchObject({ rule: "spec.rules[0]" });
    expect(await tokyo.explain("/kept")).toMatchObject({ reason: "unproven", stored: { status: 200 } });
    expect(await tokyo.explain("/withdrawn")).toMatchObject({ reason: "purged" });
  });

  test("with its home away, a Backup gives its copies and the home's rules to a new remote", async () => {
    await using sites = await reopen((nowhere) => [vaultSite(nowhere)]);
    const { up, resources, nowhere } = sites;
    expect((await up.client("vault").status()).replicaOf.backup).toMatchObject({ documents: 7 });
    const backups = [`http://${up.client("vault").locate().listeners.http}`];
    await up.edit([...resources, cacheSite("newcomer", remoteSite("tokyo", nowhere, { backups }).spec)]);
    const remote = up.client("newcomer");
    await reaches(remote.status, { replicaOf: { backups: [{ state: "Up" }] } });

    await expectHomeRules(remote);
    for (const path of ["/kept", "/listed", "/tagged"]) expect((await remote.get(path)).body).toBe(`${path} v1`);
    expect((await remote.get("/varied", { "accept-language": "fr" })).headers["content-language"]).toBe("fr");
    expect((await remote.get("/files/a.txt?any=query")).body).toBe("a file");
    expect((await remote.get("/files/")).body).toBe("the index");
    expect((await remote.get("/withdrawn")).status).toBe(502);
    expect(up.records().filter(({ level, damaged }) => level === "error" || damaged)).toEqual([]);
  });

  test("a home waits for the replicas in its journal, and then trusts its entries and carries on its log", async () => {
    using origin = await startPages(PAGES);
    await using sites = await reopen(() => homeSite(origin.url, { replicas: 1, warm: undefined }));
    const { up, nowhere } = sites;
    const home = up.client("home");
    const { members, purges } = (await home.status()).pool;
    expect(members).toContainEqual({
      name: "home-cache-1",
      peer: nowhere,
      state: "unlisted",
      answering: false,
      fault: "ECONNREFUSED",
    });
    expect(purges.upToDate).toBe(false);

    const ledger = () => JSON.parse(readFileSync(join(up.folder.path, "data/default/home-cache/0/merged-log.1.json")));
    const before = ledger();
    const atHome = homeSite(origin.url, { warm: undefined });
    await up.edit([...secrets, ...atHome, tokyoSite(home.locate().listeners.http)]);
    const tokyo = up.client("tokyo");
    // The Backup stays away. The journal says that it takes no purges, so nobody waits for it.
    await Promise.all([home.settled(2), up.client("home", 1).settled(2), tokyo.settled()]);
    expect((await tokyo.get("/kept")).cacheStatus).toMatch(/; hit/);
    expect((await home.get("/kept")).cacheStatus).toMatch(/; hit/);
    expect((await home.get("/authorized")).cacheStatus).toMatch(/purged|cold/);
    await eventually(() => expect(ledger().marks).toHaveLength(before.marks.length + 1));
    expect(ledger()).toMatchObject({ ledger: before.ledger, marks: expect.arrayContaining(before.marks) });
  });
}

/** The tests that a build opens the data folders that another wrote, and acts on what they hold. */
export function describeOpening(subject: Subject) {
  describe("sites of one replica", () => {
    describeLoneSites(subject);
  });
  describe("linked sites", () => {
    describeLinkedSites(subject);
  });
}
