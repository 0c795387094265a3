import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { ListenerSettings } from "../../crds/site/listeners.ts";
import type { TrafficReport } from "../../crds/traffic.ts";
import { ClientRequest } from "../http/client-request.ts";
import type { Problem } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import type { HttpServerStatus } from "../listen/metrics.ts";
import { createHttpServer } from "../listen/server.ts";
import type { Component, Context } from "../runtime/component.ts";
import { LogSink } from "../telemetry/log-sink.ts";
import { publishTrafficMetrics } from "../telemetry/metrics.ts";
import { TrafficCounters } from "../telemetry/traffic.ts";
import { createDesk, type DoorHooks } from "./desk.ts";
import { admitFragment, type Admitted, fragmentArrival } from "./fragment.ts";
import { Guard } from "./guard.ts";
import { rawRequestOf, type SyntheticRequest } from "./identify/synthetic-request.ts";
import { compilePolicy, type Policy, type ProxyPolicy } from "./policy.ts";
import { editRequest } from "./rulebook.ts";

export interface FrontDoor extends Component {
  /** Starts taking clients. The ports are bound earlier, in `prepare`. */
  open(): Promise<void>;
  /** `address:port` by listener name. */
  addresses(): Record<string, string>;
  /** What the cache would be handed for such a request, or why it would be turned away. It leaves no trace. */
  rehearse(rehearsal: SyntheticRequest): Request | Problem;
  /** Lets in the request of a page for one of its fragments, or says why not. */
  admitFragment(page: Request, target: string): Promise<Admitted | Problem>;
  status(): TrafficReport;
  entranceStatus(): HttpServerStatus;
  /** Serves for `graceMs` more while asking clients to leave, stops listening, and finishes what is in flight. */
  drain(graceMs: number): Promise<void>;
}

interface ProxyHook {
  /** Undefined in Reverse mode. */
  proxyFor?(bundle: Bundle<SiteConfig>): ProxyPolicy | undefined;
}

export function createFrontDoor(context: Context, handler: Handler, hooks: DoorHooks & ProxyHook = {}): FrontDoor {
  let policy: Policy;
  let listeners: ListenerSettings[];
  const guard = new Guard(context);
  const traffic = new TrafficCounters();
  const sink = new LogSink(context.accessLog, context.log);
  const entrance = createHttpServer(
    context,
    createDesk(context, { ...hooks, policy: () => policy, guard, handler, traffic, sink }),
  );
  const { declaredPorts } = entrance;
  publishTrafficMetrics(context.metrics, { traffic, bans: guard.bans, sink });

  return {
    async prepare(bundle) {
      const next = compilePolicy(bundle, {
        clock: context.clock,
        declaredPorts,
        earlier: policy,
        proxy: hooks.proxyFor?.(bundle),
      });
      const change = await entrance.prepare(bundle.config.site, bundle.secrets);
      return {
        abandon: change.abandon,
        commit() {
          policy = next;
          ({ listeners } = bundle.config.site);
          // A rehearsal's URL says where it goes, not where it comes in.
          if (next.proxy) listeners = [listeners.find(({ intercept }) => !intercept) ?? listeners[0]!];
          guard.bans.keepOnly(next.access.banIds);
          change.commit();
        },
      };
    },

    rehearse(rehearsal) {
      const visit = policy.identify(rawRequestOf(rehearsal, listeners, declaredPorts()));
      if (!(visit instanceof ClientRequest)) return visit;
      return guard.foresee(policy, visit, rehearsal.skipAccess === true) ?? editRequest(policy, visit);
    },

    async admitFragment(page, target) {
      const visit = policy.identify(fragmentArrival(page as ClientRequest, target));
      return visit instanceof ClientRequest ? admitFragment(guard, policy, visit) : visit;
    },

    status: () => ({ ...traffic.report(), bannedClients: guard.bans.count(), droppedLogRecords: sink.dropped }),
    entranceStatus: entrance.status,
    open: async () => entrance.open(),
    addresses: entrance.addresses,
    drain: entrance.drain,

    async close() {
      await entrance.close();
      await guard.close();
      sink.flush();
    },
  };
}
