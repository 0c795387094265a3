import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { startLink } from "../../harness/link.ts";
import { cacheSite, replicaPolicy, scratchFolder } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { FILES, homeSite, PAGES, remoteSite, secrets } from "../data/sites.ts";
import { FOR_EVER, type Page, runSites, startPages } from "../rig.ts";

const PRELOAD = pathToFileURL(join(import.meta.dirname, "preload.ts"));
/** What crosses the wire only if a call happens to meet a restart. The story provokes the same fields elsewhere. */
const BY_CHANCE = [/(?<!backup-overview\.1 reply) \.fault/, /\.(report|backup)\.message/, /^peer .*\.of = "files"/];

/** Several spellings of a path, so that each replica of a pool owns at least one. */
export const spellings = (name: string) => Array.from({ length: 8 }, (_, index) => `/${name}/${index}`);
const each = (name: string, page: Page) => Object.fromEntries(spellings(name).map((path) => [path, page]));

function pagesOf(bulkyVersion: () => number): Record<string, Page> {
  return {
    ...PAGES,
    ...each("sliced", PAGES["/sliced"]),
    ...each("varied", PAGES["/varied"]),
    ...each("private", () => ({ "Cache-Control": "private" })),
    ...each("hanging-up", (request) => void request.socket.destroy()),
    ...each("tagged", () => ({ "Surrogate-Key": "news" })),
    ...each("adaptive", () => ({ "Last-Modified": "Thu, 01 Jan 2015 00:00:00 GMT" })),
    // Too large for the home's store, and with no strong validator to slice it by, so only a remote holds a copy.
    ...each("bulky", (_request, response) => {
      const version = bulkyVersion();
      response.writeHead(200, { "Cache-Control": FOR_EVER, ETag: `W/"${version}"` }).end(`v${version}`.padEnd(5000));
    }),
    "/echo": (request, response) => {
      response.writeEarlyHints({ link: "</style.css>; rel=preload" });
      request.pipe(response);
    },
  };
}

/** `changes` replace fields of the home's spec. `remotes` and `resources` come on top of the usual ones. */
function homeResources(originUrl: string, changes: object = {}, { remotes = [], resources = [] } = {}) {
  const [{ spec }] = homeSite(originUrl);
  const rules = [
    { match: { paths: ["/keyed/*"] }, key: { headers: ["X-Device"], cookies: ["theme"], sortQuery: true } },
    { match: { paths: ["/bulky/*"] }, strategy: "Invalidate" },
    { match: { paths: ["/adaptive/*"] }, strategy: "Adaptive" },
  ];
  const adaptation = { interval: "1s", initial: "PureProxy", minRequests: 10, weights: { stale: 0 } };
  const home = {
    ...spec,
    store: { maxEntrySize: "4Ki" },
    warm: undefined,
    access: spec.access.map((rule) => ({ ...rule, match: { paths: [`${rule.match.paths[0]}*`] } })),
    failover: { failures: 1000 },
    hierarchy: { parents: [{ name: "parent", url: originUrl, match: { paths: ["/by-parent/*"] } }] },
    remotes: [...spec.remotes, { name: "mirror", role: "Mirror", url: originUrl }, ...remotes],
    ...changes,
  };
  const policy = replicaPolicy("home", { heartbeat: { interval: "200ms" }, adaptation, rules });
  return [...secrets, cacheSite("home", home), policy, ...resources];
}

/**
 * Sites in which every pair that talks is of two builds. The runner of `first` has the home, whose replica 1 is of
 * `second`. The runner of `second` has the remotes, which link to replica 0 through a relay.
 */
export async function startMixedSites(first: Build, second: Build) {
  await using stack = new AsyncDisposableStack();
  const entries = { "home-cache-1": second.entry, "egress-cache-1": second.entry, "newcomer-cache-0": first.entry };
  const notes = stack.use(scratchFolder({ "entries.json": JSON.stringify(entries), facts: "", swapped: "" }));
  const linesOf = (name: string) => readFileSync(join(notes.path, name), "utf8").split("\n").slice(0, -1);
  const env = { SPINDRIFT_TEST_MIX: notes.path, NODE_OPTIONS: `--import=${PRELOAD}` };

  let bulkyVersion = 1;
  const origin = stack.use(await startPages(pagesOf(() => bulkyVersion)));
  const atHome = stack.use(await runSites(first, homeResources(origin.url), { env, files: FILES }));
  const pool = [atHome.client("home", 0), atHome.client("home", 1)];
  let linkedIndex = 0;
  const relay = stack.adopt(await startLink(() => pool[linkedIndex].locate().listeners.http), (link) => link.close());
  // The Backup's own policy keys pages by less than the home's does.
  const vault = [
    remoteSite("vault", relay.address, { role: "Backup" }, { policyRef: { name: "own" } }),
    replicaPolicy("own", {}),
  ];
  const tokyo = remoteSite("tokyo", relay.address, { shipAccessLog: {} }, { purge: { from: ["127.0.0.1"] } });
  const remotes = [...secrets, tokyo, ...vault];
  const atRemotes = stack.use(await runSites(second, remotes, { env }));

  const held = stack.move();
  return {
    first,
    second,
    origin,
    relay,
    atHome,
    atRemotes,
    pool,
    tokyo: atRemotes.client("tokyo"),
    vault: atRemotes.client("vault"),
    changeBulkyPages: () => ++bulkyVersion,
    editHome: (changes: object, added?: object) => atHome.edit(homeResources(origin.url, changes, added)),
    addRemote: (site: object) => atRemotes.edit([...remotes, site]),

    /** Breaks the remotes' links, and sends their next ones to this replica of the home. */
    relink(index: number) {
      linkedIndex = index;
      relay.reset();
      relay.release();
    },

    /** Fails unless the preload did put this build in the place of the runner's own. */
    assertRuns: (replica: string, { entry }: Build) => assert(linesOf("swapped").includes(`${replica} ${entry}`)),

    /** The fields of all the messages so far. */
    facts: () => linesOf("facts").filter((fact) => !BY_CHANCE.some((pattern) => pattern.test(fact))),

    assertSent: (start: string) =>
      assert(
        linesOf("facts").some((fact) => fact.startsWith(start)),
        `nothing sent ${start}`,
      ),

    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}
export type MixedSites = Awaited<ReturnType<typeof startMixedSites>>;
