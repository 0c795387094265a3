import { isIP } from "node:net";
import { token } from "../../../crds/fields/network.ts";
import type { ProxyMatch } from "../../../crds/fields/proxy-match.ts";
import { compileHosts } from "../../../sidecar/http/match.ts";
import { parseInteger } from "../amounts.ts";
import { inAnyCase } from "../match/globs.ts";
import {
  hostCondition,
  isHost,
  pathCondition,
  type PosixPattern,
  textCondition,
  urlCondition,
  type UrlSpace,
} from "../match/patterns.ts";
import {
  addressRange,
  ALL_ADDRESSES,
  ALL_IPV4,
  ALL_IPV6,
  type Interval,
  networksOf,
  portsOf,
  shared,
  without,
} from "../match/ranges.ts";
import { ALL_REQUESTS, any, between, exactly, NO_REQUESTS, type RequestSet, unknown } from "../match/request-set.ts";
import { ImportError } from "../report.ts";
import { portFields } from "../resources.ts";
import type { SiteMode, SquidPort } from "./ports.ts";

/** What an ACL's meaning depends on. */
export interface AclContext {
  mode: SiteMode;
  ports: SquidPort[];
  fixed: SquidPort["fixed"];
  urls: UrlSpace;
  /** Why nobody can log in, if nobody can. */
  noLogin: string | undefined;
  warn(reason: string): void;
}

type Reader = (values: PosixPattern[], context: AclContext) => RequestSet;

const LOCAL = ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "::/127", "fe80::/10"].map(addressRange);
const WORDS: Record<string, Interval> = { ipv4: ALL_IPV4, ipv6: ALL_IPV6 };
/** Squid takes each of these for every address, of either family. */
const EVERYBODY = /^(all|0\/0|0\.0\.0\.0\/0(\.0\.0\.0)?|0\.0\.0\.0-255\.255\.255\.255)$/i;

const listing = (key: keyof ProxyMatch, values: unknown[]): RequestSet =>
  values.length > 0 ? exactly({ [key]: values }) : NO_REQUESTS;
const surely = (holds: boolean): RequestSet => (holds ? ALL_REQUESTS : NO_REQUESTS);

function rangesOf(values: PosixPattern[]): Interval[] {
  return values.map(({ text }) => {
    if (EVERYBODY.test(text)) return ALL_ADDRESSES;
    if (Object.hasOwn(WORDS, text.toLowerCase())) return WORDS[text.toLowerCase()]!;
    return text.toLowerCase() === "localhost" ? addressRange("127.0.0.1") : addressRange(text);
  });
}

function addresses(key: "from" | "to", ranges: Interval[]): RequestSet {
  return without([ALL_ADDRESSES], ranges).length === 0 ? ALL_REQUESTS : listing(key, networksOf(ranges));
}

const destination: Reader = (values, { mode, fixed }) => {
  const ranges = rangesOf(values);
  if (mode === "Forward" || addresses("to", ranges) === ALL_REQUESTS) return addresses("to", ranges);
  if (fixed.host && isIP(fixed.host)) return surely(shared(ranges, [addressRange(fixed.host)]).length > 0);
  if (without(ranges, LOCAL).length > 0)
    return unknown("Reverse mode does not resolve a request's host; match on hosts");
  // A request goes to an origin whatever its host, so such a rule is left with the hosts that are addresses themselves.
  const literals = { "127.0.0.1": ["127.*", "localhost"], "::1": ["[::1]"], "169.254.0.0": ["169.254.*"] };
  const hosts = Object.entries(literals).filter(([one]) => shared(ranges, [addressRange(one)]).length > 0);
  const globs = hosts.flatMap(([, own]) => own);
  return listing("hosts", globs);
};

/** What is left of a condition about hosts where every URL has the same. */
function onHost(condition: RequestSet, { fixed: { host } }: AclContext): RequestSet {
  if (!host) return condition;
  const holds = (side: "lower" | "upper"): ProxyMatch[] =>
    condition[side].some(({ match }) => compileHosts(match.hosts ?? ["*"])(host)) ? [{}] : [];
  return any([between(holds("lower"), holds("upper"), condition.caveats.join("; "))]);
}

const domains: Reader = (values, context) => {
  const hosts = values.flatMap(({ text }) => {
    const name = (isIP(text) === 6 ? `[${text}]` : text).toLowerCase().replace(/\.$/, "");
    const globs = name.startsWith(".") ? [name.slice(1), `*${name}`] : [name];
    if (!name.includes("*") && globs.every(isHost)) return globs;
    context.warn("it lists a value that is not a domain, which no host matches");
    return [];
  });
  return onHost(listing("hosts", hosts), context);
};

function portRanges(values: PosixPattern[]): Interval[] {
  return values.map(({ text }) => {
    const [first, last = first] = text.split("-").map((part) => BigInt(parseInteger(part, 0, 65_535, "a port")));
    if (first! > last!) throw new ImportError("a range of ports must rise");
    return [first!, last!];
  });
}

const holdsPort = (ranges: Interval[], port: number): boolean =>
  ranges.some(([first, last]) => first <= port && port <= last);

function listeners(all: SquidPort[], isMeant: (port: SquidPort) => boolean): RequestSet {
  const meant = all.filter(isMeant).map(({ number }) => portFields(number).port);
  return meant.length === all.length ? ALL_REQUESTS : listing("ports", meant);
}

const localPort: Reader = (values, { ports }) =>
  listeners(ports, ({ number }) => holdsPort(portRanges(values), number));

const header =
  (name: string): Reader =>
  (values) => {
    if (!token.safeParse(name).success) throw new ImportError("it names no header");
    return any(values.map((value) => textCondition(value, (globs) => ({ headers: { [name.toLowerCase()]: globs } }))));
  };

const users: Reader = (values, { noLogin }) => {
  if (noLogin) return unknown(noLogin);
  if (values.some(({ text }) => text === "REQUIRED")) return exactly({ users: ["*"] });
  if (values.some(({ text }) => text.includes("*") || text.length > 255))
    throw new ImportError("a name has a star, or is too long");
  const exact = values.map(({ text }) => text);
  if (!values.some(({ ignoresCase }) => ignoresCase)) return listing("users", exact);
  const { lower, upper } = inAnyCase({ lower: exact, upper: exact });
  return between([{ users: lower }], [{ users: upper }], "users' names are matched with their letter case");
};

const READERS: Record<string, Reader> = {
  src: (values) => addresses("from", rangesOf(values)),
  dst: destination,
  dstdomain: domains,
  "ssl::server_name": domains,
  dstdom_regex: (values, context) => onHost(any(values.map(hostCondition)), context),
  url_regex: (values, { urls }) => any(values.map((value) => urlCondition(value, urls))),
  urlpath_regex: (values, { urls }) => any(values.map((value) => pathCondition(value, urls))),
  port: (values, { fixed }) =>
    fixed.port ? surely(holdsPort(portRanges(values), fixed.port)) : listing("toPorts", portsOf(portRanges(values))),
  localport: localPort,
  myport: localPort,
  myportname: (values, { ports }) => listeners(ports, ({ name }) => values.some(({ text }) => text === name)),
  proto: (values, { urls: { schemes } }) =>
    exactly(
      ...Object.entries(schemes).flatMap(([scheme, match]) =>
        values.some(({ text }) => text.toLowerCase() === scheme) ? [match] : [],
      ),
    ),
  method(values, { mode }) {
    const methods = values.map(({ text }) => text.toUpperCase());
    if (!methods.every((method) => token.safeParse(method).success)) throw new ImportError("a value is not a method");
    const served = methods.filter((method) => method !== "CONNECT" || mode === "Forward");
    return listing("methods", served);
  },
  browser: header("User-Agent"),
  referer_regex: header("Referer"),
  req_mime_type: header("Content-Type"),
  req_header: ([name, ...values], context) => header(name?.text ?? "")(values, context),
  proxy_auth: users,
  proxy_auth_regex: (values, { noLogin }) =>
    noLogin ? unknown(noLogin) : any(values.map((value) => textCondition(value, (globs) => ({ users: globs })))),
};

export const ACL_TYPES = [...Object.keys(READERS), "all-of", "any-of", "maxconn"];

export function aclCondition(type: string, values: PosixPattern[], context: AclContext): RequestSet {
  if (!Object.hasOwn(READERS, type)) throw new ImportError(`no match has a key for the type ${type.slice(0, 40)}`);
  return READERS[type]!(values, context);
}
