import { validateHeaderName, validateHeaderValue } from "node:http";
import type { FastifyInstance } from "fastify";
import type { AdaptationExplanation, CacheExplanation } from "../../crds/explanation.ts";
import type { FrontDoor } from "../filters/front-door.ts";
import { parseAddress } from "../http/address.ts";
import { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Cache } from "../serve/cache.ts";

export interface Explainers {
  replica: string;
  rehearse: FrontDoor["rehearse"];
  /** Has what the rehearsal needs at hand. */
  lookUp?(rehearse: () => unknown): Promise<void>;
  explain: Cache["explain"];
  ownerOf(key: string): string;
  adaptation(request: Request): Promise<AdaptationExplanation | undefined>;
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

function rehearsalOf({ url, method = "GET", from, header = [] }: Query): Parameters<FrontDoor["rehearse"]>[0] {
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
  { replica, rehearse, lookUp, explain, ownerOf, adaptation }: Explainers,
): void {
  admin.get<{ Querystring: Query }>("/explain", async ({ query }, reply): Promise<CacheExplanation> => {
    let rehearsal;
    try {
      rehearsal = rehearsalOf(query);
    } catch (error) {
      return reply.code(400).send({ message: (error as Error).message });
    }
    const { url } = rehearsal;
    await lookUp?.(() => rehearse(rehearsal));
    const request = rehearse(rehearsal);
    if ("proxyError" in request) {
      const { status, reason, message } = request;
      const why = `It is answered with ${status} before it reaches the cache: ${message}`;
      return { url, replica, owner: "", rule: "", strategy: "", key: "", result: "refused", reason, why };
    }
    const explanation = await explain(request);
    return { url, replica, owner: ownerOf(explanation.key), ...explanation, adaptation: await adaptation(request) };
  });
}
