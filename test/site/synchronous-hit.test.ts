import { expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { localResponse } from "../../sidecar/http/local-response.ts";
import { AUTHENTICATE, basic } from "../filters/rig.ts";
import { startPipeline } from "./rig.ts";

test("with every kind of rule on, a hit is answered at once and from its own buffer", async () => {
  const site = {
    access: [{ action: "Deny", match: { paths: ["/denied"] }, ban: {} }, AUTHENTICATE],
    rateLimits: [{ requests: 10 }],
    delayPools: [{ client: { rate: "1Mi" } }],
    requestHeaders: [{ remove: ["Cookie"] }],
    responseHeaders: [{ remove: ["Server"] }],
    redirectToHttps: {},
    hsts: {},
  };
  const hit = localResponse(200, { result: "hit", reason: "" }, "page");
  await using pipeline = await startPipeline(site, () => hit);
  const request = { url: "https://a.test/page", headers: Fields.of(basic("ada", "right")) };
  const answer = () => pipeline.handler.respond(pipeline.filters.synthesize(request, "client"));

  await answer();
  expect(answer().body).toBe(hit.body);
});
