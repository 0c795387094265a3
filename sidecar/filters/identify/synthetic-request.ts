import type { ListenerSettings } from "../../../crds/site/listeners.ts";
import { type Address, parseAddress } from "../../http/address.ts";
import type { DeclaredPorts } from "../../http/authority.ts";
import type { Fields } from "../../http/fields.ts";
import { NO_INTERIM, type Purpose, RawRequest, type RequestHead } from "../../http/raw-request.ts";

/** A request that comes from no connection. */
export interface SyntheticRequest {
  /** Absent: GET. */
  method?: string;
  /** Absolute. Its host stands for any Host among the headers. */
  url: string;
  headers: Fields;
  /** Absent: loopback. */
  client?: Address;
}

const LOOPBACK = parseAddress("127.0.0.1")!;

/** The request as a browser would send it, to the listener that the URL most likely reaches. */
export function rawRequestOf(
  { method = "GET", url, headers, client = LOOPBACK }: SyntheticRequest,
  purpose: Purpose,
  listeners: ListenerSettings[],
  declaredPorts?: DeclaredPorts,
): RawRequest {
  const parsed = URL.parse(url);
  const secure = parsed?.protocol === "https:";
  const port = Number(parsed?.port || (secure ? 443 : 80));
  const listener =
    listeners.find((each) => each.port === (declaredPorts?.get(port) ?? port) || each.servicePort === port) ??
    listeners.find(({ tls }) => (tls !== undefined) === secure) ??
    listeners[0]!;
  // The path is kept as it is spelt, since the key is. A URL parser would resolve its dots.
  const rest = /^[a-z]+:\/\/[^/?#]*([^#]*)/i
    .exec(url)?.[1]
    ?.toWellFormed()
    .replace(/[^!-~]+/g, encodeURIComponent);
  const target = parsed && rest !== undefined ? `${parsed.protocol}//${parsed.host}${rest}` : "";
  const ends = { client, clientPort: 0, server: LOOPBACK, serverPort: listener.port };
  const fields = headers.set("Host", parsed?.host ?? "");
  const head: RequestHead = { lane: "general", method, target, version: "1.1", headers: fields };
  return new RawRequest({ listener, secure, ends }, head, NO_INTERIM, purpose);
}
