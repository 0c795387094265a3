import type { Fields } from "../../http/fields.ts";
import type { ResponseFilter } from "../../http/filter.ts";

const FOR_SHARED_CACHES = ["cache-control", "cdn-cache-control", "surrogate-control"];
/** A member of Cache-Control, whose quoted argument may hold commas. */
const DIRECTIVE = /(?:"[^"]*"?|[^,"])+/g;
const SHARES = /^(public|private|s-maxage|proxy-revalidate)\b/i;

/** RFC 9111 §3.5 would let a cache further downstream hand a `public` response to clients with no credentials. */
function keptPrivate(headers: Fields): Fields {
  const directives = (headers.get("cache-control")?.match(DIRECTIVE) ?? []).map((directive) => directive.trim());
  const kept = directives.filter((directive) => directive !== "" && !SHARES.test(directive));
  return headers.without(FOR_SHARED_CACHES).append("Cache-Control", ["private", ...kept].join(", "));
}

/** Marks the response to a client that has logged in as private. A login to a proxy makes no page private. */
export const privateAfterLogin: ResponseFilter = (request, response) => {
  if (request.user === undefined || request.isProxied) return response;
  const isRefusal = response.problem !== undefined;
  const headers = isRefusal ? response.headers.set("Cache-Control", "no-store") : keptPrivate(response.headers);
  return { ...response, headers, dated: false };
};
