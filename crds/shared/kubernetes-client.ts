// The list and watch requests of an informer. Written by hand: a sidecar cannot spare the 80 MB that
// @kubernetes/client-node takes to load, and that library's watch cannot ask for metadata alone, which is how the
// operator avoids holding every Secret in the cluster.
import type { IncomingMessage } from "node:http";
import { Agent, get, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";

export interface ApiServerConnection {
  server: string;
  /** Called for each request, since tokens are replaced while a process runs. */
  credentials(): Promise<Pick<RequestOptions, "ca" | "cert" | "key" | "headers" | "servername" | "rejectUnauthorized">>;
}

interface ListRequest {
  path: string;
  query: Record<string, string | undefined>;
  headers: Record<string, string>;
  signal: AbortSignal;
  idleTimeoutMs?: number;
}

/** Both requests throw a {@link KubernetesApiError} for any status but 2xx. */
export interface KubernetesClient {
  list<Page>(request: ListRequest): Promise<Page>;
  watch<Event>(request: ListRequest): AsyncIterable<Event>;
  close(): void;
}

/** Called for each request to the API server, with status 0 if there was no response. */
export type ApiRequestCounter = (verb: string, path: string, status: number) => void;

export class KubernetesApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }

  static fromResponse(status: number, body: string): KubernetesApiError {
    const fallback = `the API server said ${status}`;
    try {
      return new KubernetesApiError(status, parse<{ message?: string }>(body).message ?? fallback);
    } catch {
      return new KubernetesApiError(status, fallback);
    }
  }
}

export function isApiError(error: unknown, ...statuses: number[]): error is KubernetesApiError {
  return error instanceof KubernetesApiError && statuses.includes(error.status);
}

export function createKubernetesClient(connection: ApiServerConnection, count?: ApiRequestCounter): KubernetesClient {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 16 });

  async function open(verb: string, request: ListRequest): Promise<IncomingMessage> {
    const { path, query, signal, idleTimeoutMs: timeout = 15_000 } = request;
    const url = new URL(connection.server.replace(/\/$/, "") + path);
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
    const credentials = await connection.credentials();
    const headers = { "user-agent": "spindrift", ...credentials.headers, ...request.headers };

    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = get(url, { ...credentials, agent, signal, headers, timeout }, resolve).on("error", reject);
      outgoing.on("timeout", () => outgoing.destroy(new Error(`the API server was silent for ${timeout} ms`)));
    }).catch((error: unknown) => {
      count?.(verb, path, 0);
      throw error;
    });
    const status = response.statusCode ?? 0;
    count?.(verb, path, status);
    if (status >= 300) throw KubernetesApiError.fromResponse(status, await text(response));
    return response;
  }

  return {
    list: async (request) => parse(await text(await open("GET", request))),
    async *watch(request) {
      let rest = "";
      for await (const chunk of (await open("WATCH", request)).setEncoding("utf8")) {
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
