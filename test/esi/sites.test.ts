import { expect, test } from "vitest";
import { HOST, startPool } from "../harness/pool.ts";
import { startSites } from "../harness/sites.ts";
import { include, MARKED, policyOf, template } from "./rig.ts";

test("every replica assembles from one fill of each piece, and a purge of a fragment's tag reaches all", async () => {
  await using pool = await startPool({ policy: policyOf() });
  const pages = async () => (await Promise.all(pool.replicas.map((each) => each.get("/page")))).map(({ body }) => body);
  template(pool.origin, "/page", `[${include("/part")}]`);
  pool.origin.answer("/part", "old", { maxAge: 60, headers: { "surrogate-key": "part" } });
  expect(await pages()).toEqual(["[old]", "[old]", "[old]"]);
  pool.origin.answer("/part", "new", { maxAge: 60 });
  await pool.replicas[1].purge("/", { "surrogate-key": "part" });
  expect(await pages()).toEqual(["[new]", "[new]", "[new]"]);
  expect([pool.origin.count("/page"), pool.origin.count("/part")]).toEqual([1, 2]);
});

test("a remote under its own host and prefix assembles by the home's policy, its rules and its own", async () => {
  const deny = (path: string) => [{ action: "Deny", match: { paths: [path] } }];
  await using sites = await startSites({
    home: { policy: policyOf({ onError: "Continue" }), site: { hosts: [HOST], access: deny("/home") } },
    remotes: { tokyo: { replicaOf: { pathPrefix: "/copy" }, site: { access: deny("/copy/own") } } },
  });
  const { origin, home, remote } = sites;
  await remote.linked();
  template(origin, "/page", [`http://${HOST}/part`, "/home", "/own"].map((src) => include(src)).join("|"));
  for (const name of ["part", "home", "own"]) origin.answer(`/${name}`, name, { maxAge: 60 });
  const page = async () => (await remote.get("/copy/page", { host: "tokyo.test" })).body;
  expect([await page(), (await home.get("/page")).body]).toEqual(["part||", "part||own"]);

  origin.answer("/part", "new", { maxAge: 60 });
  expect((await home.purge("/part")).status).toBe(200);
  expect(await page()).toBe("new||");
  expect(origin.count("/page")).toBe(1);
});

test("a remote whose own policy has no ESI is not given the home's template", async () => {
  await using sites = await startSites({ home: { policy: policyOf() }, remotes: { tokyo: { policy: {} } } });
  await sites.remote.linked();
  sites.origin.answer("/part", "part", { maxAge: 60 });
  sites.origin.handle("/page", ({ headers }, response) => {
    const body = headers["surrogate-capability"].includes("ESI") ? include("/part") : "inline";
    sites.origin.respond(response, body, { maxAge: 60, headers: MARKED });
  });
  expect([(await sites.home.get("/page")).body, (await sites.remote.get("/page")).body]).toEqual(["part", "inline"]);
});
