import { Admission } from "../../sidecar/filters/admission.ts";
import { SiteFilters } from "../../sidecar/filters/site-filters.ts";
import { createHttpServer } from "../../sidecar/listen/server.ts";
import { Configurator } from "../../sidecar/runtime/configurator.ts";
import { createRequestHandler } from "../../sidecar/site/handler.ts";
import { admissionPath, requestPath, responsePath } from "../../sidecar/site/pipeline.ts";
import { createTelemetry } from "../../sidecar/telemetry/telemetry.ts";
import { htpasswdLine, usersSecret } from "../filters/rig.ts";
import { bundleOf } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";

const OFF = { current: undefined };

/** A site's listeners and pipeline, with `content` in the place of the cache. The user ada has the password "right". */
export async function startPipeline(site: object, content) {
  const context = testContext();
  const config = new Configurator();
  const declaredPorts = new Map();
  const filters = config.add(new SiteFilters(context, { declaredPorts, proxyRulesFor: async () => undefined }));
  const admission = new Admission(
    filters,
    config.derive(() => admissionPath({ filters, remote: OFF })),
  );
  const telemetry = config.add(createTelemetry(context, { filters, secondLog: OFF }));
  const stages = { linkServer: OFF, admission, queryServer: OFF, esi: OFF, content: { current: content } };
  const handler = createRequestHandler(context, {
    filters,
    telemetry,
    requestPath: config.derive(() => requestPath(stages)),
    responsePath: config.derive(() => responsePath({ filters, remote: OFF })),
  });
  const server = createHttpServer(context, handler, declaredPorts);
  config.add({ prepare: (bundle) => server.prepare(bundle.config.site, bundle.secrets), close: server.close });
  await config.apply(async () => bundleOf({ site, secrets: usersSecret(htpasswdLine("ada", "right")) }));
  server.open();
  return {
    ...context,
    filters,
    admission,
    telemetry,
    handler,
    address: server.addresses().http,
    [Symbol.asyncDispose]: () => config.close().then(context[Symbol.asyncDispose]),
  };
}
