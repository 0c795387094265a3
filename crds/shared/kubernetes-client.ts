import type { IncomingMessage } from "node:http";
import { Agent, request, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";

// Written by hand: a sidecar cannot spare the 80 MB that @kubernetes/client-node takes to load, and that library's
// watch cannot ask for metadata alone, which is how the operator avoids holding every Secret in the cluster.

export interface ApiServerConnection {
  server: string;
  /** Asked for each request, since tokens are replaced while a process runs. */
  credentials(): Promise<Pick<RequestOptions, "ca" | "cert" | "key" | "headers" | "servername" | "rejectUnauthorized">>;
}

export interface KubernetesRequest {
  method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  query?: Record<string, string | undefined>;
  headers?: Record<string, string>;
  body?: unknown;
  signal?: AbortSignal;
  /** How long the server may be silent. */
  idleTimeoutMs?: number;
}

export interface KubernetesClient {
  /** The answer's JSON. Any status but 2xx throws an {@link KubernetesApiError}. */
  call<Answer>(call: KubernetesRequest): Promise<Answer>;
  /** Each line of the answer, as JSON. */
  stream<Line>(call: KubernetesRequest): AsyncIterable<Line>;
  close(): void;
}

export class KubernetesApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function isApiError(error: unknown, ...statuses: number[]): error is KubernetesApiError {
  return error instanceof KubernetesApiError && statuses.includes(error.status);
}

/** For a promise's `catch`: turns "not found" into undefined. */
export function ignoreNotFound(error: unknown): undefined {
  if (!isApiError(error, 404)) throw error;
}

/** `count` is told of each request, with status 0 if there was no answer. */
export function createKubernetesClient(
  connection: ApiServerConnection,
  count?: (call: KubernetesRequest, status: number) => void,
): KubernetesClient {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 16 });

  async function open(call: KubernetesRequest): Promise<IncomingMessage> {
    const { method = "GET", body, signal, idleTimeoutMs = 15_000 } = call;
    const url = new URL(connection.server.replace(/\/$/, "") + call.path);
    for (const [name, value] of Object.entries(call.query ?? {})) if (value) url.searchParams.set(name, value);
    const credentials = await connection.credentials();
    const headers = { "user-agent": "spindrift", "content-type": "application/json", ...credentials.headers };
    const options = { ...credentials, method, agent, signal, headers: { ...headers, ...call.headers } };

    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request(url, { ...options, timeout: idleTimeoutMs }, resolve).on("error", reject);
      outgoing.on("timeout", () => outgoing.destroy(new Error(`the API server was silent for ${idleTimeoutMs} ms`)));
      outgoing.end(body === undefined ? undefined : JSON.stringify(body));
    }).catch((error: unknown) => {
      count?.(call, 0);
      throw error;
    });
    const status = response.statusCode ?? 0;
    count?.(call, status);
    if (status >= 300)
      throw new KubernetesApiError(status, messageIn(await text(response)) ?? `the API server said ${status}`);
    return response;
  }

  return {
    call: async (call) => parse(await text(await open(call))),
    async *stream(call) {
      let rest = "";
      for await (const chunk of (await open(call)).setEncoding("utf8")) {
        const lines = (rest + chunk).split("\n");
        rest = lines.pop() ?? "";
        for (const line of lines) yield parse(line);
      }
    },
    close: () => agent.destroy(),
  };
}

/** JSON.parse quotes its input when it fails, and the input may be a Secret. */
function parse<Value>(json: string): Value {
  try {
    return JSON.parse(json) as Value;
  } catch {
    throw new Error("the API server's answer is not JSON");
  }
}

function messageIn(body: string): string | undefined {
  try {
    return parse<{ message?: string }>(body).message;
  } catch {
    return undefined;
  }
}
