import { expect, test } from "vitest";
import { createDesk } from "../../sidecar/door/desk.ts";
import { Guard } from "../../sidecar/door/guard.ts";
import { compilePolicy } from "../../sidecar/door/policy.ts";
import { LogSink } from "../../sidecar/door/record/sink.ts";
import { Traffic } from "../../sidecar/door/record/traffic.ts";
import { arrivalOf } from "../../sidecar/door/rehearse.ts";
import { Fields } from "../../sidecar/message/fields.ts";
import { localResponse } from "../../sidecar/message/local-response.ts";
import { bundleOf } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";
import { AUTHENTICATE, basic, htpasswdLine, usersSecret } from "./rig.ts";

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
  const desk = createDesk(context, { policy: () => policy, guard, handler: () => hit, traffic: new Traffic(), sink });
  const request = { method: "GET", url: "https://a.test/page", headers: Fields.of(basic("ada", "right")) };
  const answer = () => desk.answer(arrivalOf(request, bundle.config.site.listeners, new Map()));

  await answer();
  await guard.close();
  expect(answer().body).toBe(hit.body);
});
