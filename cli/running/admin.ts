import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import type { Duplex } from "node:stream";
import { json } from "node:stream/consumers";
import { isRecord } from "../../operator/plan/json.ts";
import type { PoolKind } from "../../operator/plan/resource.ts";
import { CliError, printable } from "../output.ts";

/** A replica whose admin listener may be reached. */
export interface AdminEndpoint {
  name: string;
  /** False if it is known not to be ready, so that another is asked first. */
  ready: boolean;
  connect(signal: AbortSignal): Promise<Duplex>;
}

/** A CacheSite or a Redirector that runs, here or in a cluster. */
export interface RunningPool {
  kind: PoolKind;
  name: string;
  namespace: string;
  replicas: AdminEndpoint[];
}

export interface FoundPools {
  /** Ends a sentence, as in `in namespace shop of context prod`. */
  where: string;
  pools: RunningPool[];
}

const TIMEOUT_MS = 10_000;

type AdminReply<Body> = { status: number; body: Body };

/** Calls a route of a replica's admin listener: GET, or POST if there is something to send. */
export function callAdmin<Body>(replica: AdminEndpoint, path: string, sent?: object): Promise<AdminReply<Body>> {
  return withTimeout(TIMEOUT_MS, async (signal) => {
    const connection = await replica.connect(signal);
    try {
      const call = request({
        path,
        signal,
        method: sent ? "POST" : "GET",
        headers: { Host: "localhost", ...(sent && { "Content-Type": "application/json" }) },
        createConnection: () => connection,
      });
      call.on("error", () => {}).end(sent && JSON.stringify(sent));
      const [response] = (await once(call, "response")) as [IncomingMessage];
      const body = await json(response).catch(() => undefined);
      if (!isRecord(body)) throw new Error("it does not answer as a replica's admin listener does");
      return { status: response.statusCode ?? 0, body: body as Body };
    } finally {
      connection.destroy();
    }
  });
}

/** The answer of the first replica that gives one. A replica's 4xx would be every replica's, and ends the command. */
export async function callAnyReplica<Body>(
  { kind, name, replicas }: RunningPool,
  path: string,
  sent?: object,
): Promise<AdminReply<Body>> {
  if (replicas.length === 0) throw new CliError(printable(`${kind} ${name} has no replicas`));
  const failures: string[] = [];
  let summary = "no replica answered";
  for (const replica of replicas.toSorted((a, b) => Number(b.ready) - Number(a.ready))) {
    try {
      const answer = await callAdmin<Body & { message?: string }>(replica, path, sent);
      if (answer.status < 300) return answer;
      summary = "no replica could do all that was asked";
      const message = printable(answer.body.message ?? `it answered ${answer.status}`);
      throw answer.status < 500 ? new CliError(message) : new Error(message);
    } catch (error) {
      if (error instanceof CliError) throw error;
      failures.push(printable(`${replica.name}: ${(error as Error).message}`));
    }
  }
  throw new CliError([summary, ...failures].join("\n  "));
}

/** Gives up on work after a time, even if it ignores its signal, as the Kubernetes client does. */
export async function withTimeout<Result>(ms: number, work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), ms);
  const expired = once(deadline.signal, "abort").then(() => Promise.reject(new Error(`no answer in ${ms / 1000} s`)));
  try {
    return await Promise.race([expired, work(deadline.signal)]);
  } catch (error) {
    return deadline.signal.aborted ? await expired : Promise.reject(error);
  } finally {
    clearTimeout(timer);
  }
}
