import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { compileNetworks, parseAddress } from "../../http/address.ts";
import { plainSpelling, type PurgeOrder } from "../log/purge.ts";
import { splitTags } from "../tags.ts";
import type { PurgeApi, PurgeUrl } from "./api.ts";

const isLoopback = compileNetworks(["127.0.0.0/8", "::1"]);

/** Requests hold one character for each byte. */
function asBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** The host (empty for a bare path) and the target, which is left as it was written. */
export function splitUrl(url: string): PurgeUrl | undefined {
  const [, origin, rest = ""] = /^(https?:\/\/[^/?#]+)?([^#]*)/i.exec(url)!;
  if (origin === undefined) return rest.startsWith("/") ? { host: "", target: rest } : undefined;
  const host = URL.parse(origin)?.hostname.replace(/\.$/, "");
  return host ? { host, target: rest.startsWith("/") ? rest : `/${rest}` } : undefined;
}

const text = z.string().max(16_384);
const location = text
  .refine((url) => splitUrl(url), {
    error: ({ input }) =>
      `${JSON.stringify(input)} is neither a URL such as https://example.org/page nor a path that starts with /`,
  })
  .transform((url) => splitUrl(url)!)
  .transform(({ host, target }) => ({ host, target: asBytes(target) }));

const purgeBody = z.strictObject({
  urls: z.array(location).max(10_000).default([]),
  prefixes: z.array(location).max(10_000).default([]),
  tags: z.array(text.transform(asBytes)).max(10_000).default([]),
  everything: z.boolean().default(false),
  soft: z.boolean().default(false),
});

function ordersIn({ urls, prefixes, tags, everything, soft }: z.infer<typeof purgeBody>, api: PurgeApi): PurgeOrder[] {
  const effect = soft ? "soft" : "hard";
  if (everything) return [{ effect, scope: "everything", names: [] }];
  const { resolve } = api.rules();
  const orders: PurgeOrder[] = [
    { effect, scope: "url", names: urls.flatMap(resolve).flatMap(api.namesOf) },
    {
      effect,
      scope: "prefix",
      names: prefixes.flatMap(resolve).map(({ host, target }) => plainSpelling(host + target)),
    },
    { effect, scope: "tag", names: tags.flatMap(splitTags) },
  ];
  return orders.filter(({ names }) => names.length > 0);
}

/** A browser puts Origin on every POST, so a page cannot purge through a forwarded port, even by rebinding a name. */
function isLocalTool({ socket, headers }: FastifyRequest): boolean {
  const caller = parseAddress(socket.remoteAddress ?? "");
  return caller !== undefined && isLoopback(caller) && headers.origin === undefined;
}

/** `POST /purge`, which `spindrift purge` calls. */
export function routePurge(admin: FastifyInstance, api: PurgeApi): void {
  admin.post("/purge", async (request, reply) => {
    const refuse = (status: number, message: string): unknown => {
      api.countRefusal(status === 403 ? "forbidden" : "not-understood");
      return reply.code(status).send({ message });
    };
    if (!isLocalTool(request)) return refuse(403, "Only a program on the replica's own machine may purge here.");
    const { data, error } = purgeBody.safeParse(request.body);
    if (error) return refuse(400, `${error.issues[0]!.path.join(".") || "body"}: ${error.issues[0]!.message}`);
    const foreign = [...data.urls, ...data.prefixes].find((url) => api.rules().resolve(url).length === 0);
    if (foreign) return refuse(400, `This site does not serve ${foreign.host}; see spec.hosts.`);
    const orders = ordersIn(data, api);
    if (orders.length === 0) return refuse(400, "Nothing is named: give urls, prefixes, tags or everything.");
    const { status, unreached, message } = await api.submit(orders);
    return reply.code(status).send({ unreached, message });
  });
}
