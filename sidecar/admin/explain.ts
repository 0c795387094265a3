import { validateHeaderName, validateHeaderValue } from "node:http";
import type { FastifyInstance } from "fastify";
import type { CacheExplanation } from "../../crds/explanation.ts";
import type { Databases } from "../database/databases.ts";
import type { Admission } from "../filters/admission.ts";
import type { SyntheticRequest } from "../filters/identify/synthetic-request.ts";
import { parseAddress } from "../http/address.ts";
import { Fields } from "../http/fields.ts";
import { isProblem } from "../http/local-response.ts";
import type { PoolClient } from "../pool/client.ts";
import type { Cache } from "../serve/cache.ts";
import type { Adaptive } from "../strategy/adaptive/adaptive.ts";

interface ExplainDependencies {
  replica: string;
  admission: Pick<Admission, "dryRun">;
  databases: Pick<Databases, "dryRun">;
  cache: Pick<Cache, "explain">;
  pool: Pick<PoolClient, "ownerOf">;
  adaptive: Pick<Adaptive, "explain">;
}

type Query = Partial<Record<"url" | "method" | "from" | "header", string | string[]>>;

function fieldsOf(lines: string[]): Fields {
  const pairs = lines.map((line) => {
    const [, name = "", value = ""] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    // A field's text holds one byte in each character.
    const pair = [name.trim(), Buffer.from(value.trim()).toString("latin1")] as const;
    try {
      validateHeaderName(pair[0]);
      validateHeaderValue(...pair);
    } catch {
      throw new Error(`${JSON.stringify(line)} is not a header; write it as "Name: value"`);
    }
    return pair;
  });
  return Fields.fromRaw(pairs.flat());
}

function parseQuery({ url, method = "GET", from, header = [] }: Query): SyntheticRequest {
  if (typeof url !== "string" || !/^https?:\/\//i.test(url) || !URL.canParse(url)) {
    throw new Error("give one URL, such as https://example.org/page");
  }
  if (typeof method !== "string" || !/^[A-Z-]{1,32}$/.test(method)) throw new Error("give one method, such as GET");
  const client = from === undefined ? undefined : parseAddress(String(from));
  if (from !== undefined && !client) throw new Error("give the client as one IP address");
  return { url, method, client, headers: fieldsOf([header].flat()) };
}

/** `GET /explain`: what this replica would do with a request, and why. */
export function routeExplain(
  admin: FastifyInstance,
  { replica, admission, databases, cache, pool, adaptive }: ExplainDependencies,
): void {
  admin.get<{ Querystring: Query }>("/explain", async ({ query }, reply): Promise<CacheExplanation> => {
    let synthetic;
    try {
      synthetic = parseQuery(query);
    } catch (error) {
      return reply.code(400).send({ message: (error as Error).message });
    }
    const { url } = synthetic;
    const admitted = await admission.dryRun(synthetic);
    const request = isProblem(admitted) ? admitted : databases.dryRun(admitted);
    if (isProblem(request)) {
      const { status, reason, message } = request;
      const why = `It is answered with ${status} before it reaches the cache: ${message}`;
      return { url, replica, owner: "", rule: "", strategy: "", key: "", result: "refused", reason, why };
    }
    const explanation = await cache.explain(request);
    return {
      url,
      replica,
      owner: pool.ownerOf(explanation.key),
      ...explanation,
      adaptation: await adaptive.explain(request),
    };
  });
}
