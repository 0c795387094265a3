import { expect, test } from "vitest";
import { createDesk } from "../../sidecar/filters/desk.ts";
import { Guard } from "../../sidecar/filters/guard.ts";
import { compilePolicy } from "../../sidecar/filters/policy.ts";
import { LogSink } from "../../sidecar/telemetry/log-sink.ts";
import { TrafficCounters } from "../../sidecar/telemetry/traffic.ts";
import { rawRequestOf } from "../../sidecar/filters/identify/synthetic-request.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { localResponse } from "../../sidecar/http/local-response.ts";
import { bundleOf } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";
import { AUTHENTICATE, basic, htpasswdLine, usersSecret } from "../filters/rig.ts";

test("with every kind of rule on, a hit is answered at once and from its own buffer", async () => {
  await using context = testContext();
  const site = {
    access: [{ action: "Deny", match: { paths: ["/denied"] }, ban: {} }, AUTHENTICATE],
    rateLimits: [{ requests: 10 }],
    delayPools: [{ client: { rate: "1Mi" } }],
    requestHeaders: [{ remove: ["Cookie"] }],
    responseHeaders: [{ remove: ["Server"] }],
    redirectToHttps: {},
    hsts: {},
  };
  const bundle = bundleOf({ site, secrets: usersSecret(htpasswdLine("ada", "right")) });
  const policy = compilePolicy(bundle, { clock: context.clock, declaredPorts: () => new Map(), earlier: undefined });
  const hit = localResponse(200, { result: "hit", reason: "" }, "page");
  const guard = new Guard(context);
  const sink = new LogSink(context.accessLog, context.log);
  const desk = createDesk(context, {
    policy: () => policy,
    guard,
    handler: () => hit,
    traffic: new TrafficCounters(),
    sink,
  });
  const request = { method: "GET", url: "https://a.test/page", headers: Fields.of(basic("ada", "right")) };
  const answer = () => desk.respond(rawRequestOf(request, bundle.config.site.listeners, new Map()));

  await answer();
  await guard.close();
  expect(answer().body).toBe(hit.body);
});
