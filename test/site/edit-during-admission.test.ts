import { expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { localResponse } from "../../sidecar/http/local-response.ts";
import { homeConfigOf } from "../../sidecar/replication/home-config.ts";
import { HomeRules } from "../../sidecar/replication/remote/home-rules.ts";
import { AUTHENTICATE, basic } from "../filters/rig.ts";
import { bundleOf } from "../harness/bundle.ts";
import { startPipeline } from "./rig.ts";

const answering = (text: string) => () => localResponse(200, { result: "hit", reason: "" }, text);
const LOGIN = { url: "http://a.test/page", headers: Fields.of(basic("ada", "right")) };

test("a request that waits for its password check goes on to the stages of a later edit", async () => {
  await using pipeline = await startPipeline({ access: [AUTHENTICATE] }, answering("old"));
  const waiting = pipeline.handler.respond(pipeline.filters.synthesize(LOGIN, "client"));
  pipeline.admission.stage(answering("new"));
  expect(String((await waiting).body)).toBe("new");
});

test("a request that began before the home's rules came is not admitted without them", async () => {
  await using pipeline = await startPipeline({}, answering(""));
  const rules = new HomeRules(pipeline);
  const before = rules.requestFilter((filters) => filters.denyRules);
  const home = bundleOf({ site: { access: [{ action: "Deny" }] } });
  rules.prepare(homeConfigOf(home), { ...home.config.site, replicaOf: {} }).commit();

  expect(before(await pipeline.admission.dryRun(LOGIN))).toMatchObject({ status: 503 });
  const after = rules.requestFilter((filters) => filters.denyRules);
  expect(await after(await pipeline.admission.dryRun(LOGIN))).toMatchObject({ status: 403 });
});
