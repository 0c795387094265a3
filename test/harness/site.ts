import type { Network } from "../../sidecar/forward/forward.ts";
import { createSite } from "../../sidecar/site/site.ts";
import { bundleOf, isForward, type BundleOptions } from "./bundle.ts";
import { open, send, type SendOptions } from "./client.ts";
import { testContext, type HostOptions, type TestClock } from "./context.ts";
import { startOrigin } from "./origin.ts";

export interface SiteOptions extends BundleOptions, HostOptions {
  clock?: TestClock;
  /** The resolver and the dialler of Forward mode. */
  network?: Network;
  /** Given: several replicas share it, and it is the test's to close. */
  origin?: Awaited<ReturnType<typeof startOrigin>>;
}

/** One whole replica in this process, in front of a scripted origin. Loopback may purge. */
export async function startSite(options: SiteOptions = {}) {
  const context = testContext(options);
  const origin = options.origin ?? (await startOrigin({ clock: context.clock }));
  const role = createSite(context, { network: options.network });
  let current: BundleOptions = {};

  /** Replaces whichever of `site`, `policy`, `secrets` and `configMaps` are given. */
  async function edit(changes: BundleOptions) {
    const next = { ...current, ...changes };
    const origins = isForward(next.site) ? undefined : [{ url: origin.url }];
    const site = { origins, purge: { from: ["127.0.0.0/8"] }, ...next.site };
    await role.configure(bundleOf({ ...next, site }));
    current = next;
  }

  let stopped;
  const stop = () =>
    (stopped ??= (async () => {
      if (!options.origin) await origin.close();
      await role.drain(0);
      await context.host.close();
    })());

  await edit(options);
  await role.start();
  const address = () => Object.values(role.addresses().listeners)[0];
  const request = (target: string, sendOptions?: SendOptions) => send(address(), target, sendOptions);

  return {
    ...context,
    origin,
    role,
    edit,
    stop,
    get address() {
      return address();
    },
    request,
    get: (target: string, headers?: SendOptions["headers"]) => request(target, { headers }),
    open: (target: string, headers?: SendOptions["headers"]) => open(address(), target, { headers }),
    purge: (target: string, headers?: SendOptions["headers"]) => request(target, { method: "PURGE", headers }),
    [Symbol.asyncDispose]: stop,
  };
}
