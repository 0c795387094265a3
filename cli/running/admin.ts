import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { json } from "node:stream/consumers";
import { isRecord } from "../../operator/plan/digest.ts";
import { CliError, printable } from "../files/diagnostic.ts";
import { withTimeout } from "./deadline.ts";
import type { AdminEndpoint, RunningPool } from "./target.ts";

const TIMEOUT_MS = 10_000;

export interface AdminReply<Body> {
  status: number;
  body: Body;
  replica: AdminEndpoint;
}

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
      return { status: response.statusCode ?? 0, body: body as Body, replica };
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
