import { setTimeout as sleep } from "node:timers/promises";
import { timerMs } from "../../crds/fields/units.ts";
import { limits as limitSettings } from "../../crds/site/limits.ts";
import { compileAcceptor } from "../listen/acceptor.ts";
import type { Arrival } from "../listen/arrival.ts";
import { Connections } from "../listen/connections.ts";
import { compileLimits } from "../listen/limits.ts";
import { Listeners } from "../listen/listeners.ts";
import { problemResponse } from "../message/local-response.ts";
import type { Handler } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import type { Context, Part } from "../part.ts";
import { compileIdentify, isPurge } from "./identify.ts";
import { Visit } from "./visit.ts";

export interface FrontDoor {
  /** Starts taking clients. The ports are bound earlier, in `prepare`. */
  open(): Promise<void>;
  /** `address:port` by listener name. */
  addresses(): Record<string, string>;
  /** Serves for `graceMs` more while asking clients to leave, stops listening, and finishes what is in flight. */
  drain(graceMs: number): Promise<void>;
}

export function createFrontDoor(context: Context, handler: Handler): FrontDoor & Part {
  let identify: ReturnType<typeof compileIdentify>;
  const failed = (err: unknown): Response => {
    context.log.error({ err }, "a request failed");
    const message = "The cache failed.";
    return problemResponse({ status: 500, reason: "internal", message, proxyError: "proxy_internal_error" });
  };
  const desk = {
    limits: compileLimits(limitSettings.parse({})),
    answer(arrival: Arrival): Response | Promise<Response> {
      const visit = arrival.fault ?? identify(arrival);
      if (!(visit instanceof Visit)) return problemResponse(visit);
      if (!visit.served && !isPurge(visit.method)) {
        const message = "This site does not serve that host.";
        return problemResponse({ status: 421, reason: "unknown-host", message, proxyError: "destination_not_found" });
      }
      try {
        const answer = handler(visit);
        return answer instanceof Promise ? answer.catch(failed) : answer;
      } catch (error) {
        return failed(error);
      }
    },
    finished(): void {},
  };
  const connections = new Connections(desk, context.clock);
  const listeners = new Listeners(context, connections);
  const declaredPorts = (): Map<number, number> => new Map(listeners.all.map(({ bound, port }) => [bound.port, port]));

  return {
    async prepare({ config: { site }, secrets }) {
      const limits = compileLimits(site.limits);
      const next = compileIdentify(site, limits.urlBytes, declaredPorts);
      const change = await listeners.prepare(
        site.listeners.map((settings, index) => {
          const field = `spec.listeners[${index}]`;
          const acceptor = compileAcceptor(settings, {
            secrets: secrets.values,
            field,
            protocols: ["http/1.1"],
            timeoutMs: limits.headerMs,
            accepted: (accepted) => connections.serve(accepted),
            refused: () => {},
          });
          return { settings, field, acceptor };
        }),
      );
      return {
        abandon: change.abandon,
        commit() {
          [desk.limits, identify] = [limits, next];
          change.commit();
        },
      };
    },
    open: async () => listeners.open(),
    addresses: () => listeners.addresses(),
    async drain(graceMs) {
      connections.dismiss();
      await sleep(graceMs);
      listeners.close();
      await connections.close(timerMs(desk.limits.drainMs));
    },
    async close() {
      listeners.close();
      await connections.close(0);
    },
  };
}
