import type { AccessLogSettings } from "../../crds/site/access.ts";
import type { TrafficResult } from "../../crds/traffic.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { rawPath } from "../http/path.ts";
import type { RawRequest } from "../http/raw-request.ts";
import type { NeighbourChoice, Response } from "../http/response.ts";
import { portOf } from "../http/scope.ts";
import { asWord, inJson, inQuotes } from "./escape.ts";
import { resultOf } from "./traffic.ts";

export interface AccessRecord {
  raw: RawRequest;
  /** Undefined if the request did not say clearly what it was for. */
  request: ClientRequest | undefined;
  client: Address;
  response: Response | undefined;
  bodyBytes: number;
  whole: boolean;
  durationMs: number;
  nowMs: number;
}

/** Gives one line of ASCII, with its newline. */
export type AccessLogFormat = (record: AccessRecord) => string;

/** As nginx logs a client that left before there was a response. */
const CLIENT_LEFT = 499;
const LONGEST_URL = 2048;
const LONGEST_FIELD = 512;

const SQUID_CODES: Record<TrafficResult, string> = {
  hit: "TCP_HIT",
  stale: "TCP_STALE_HIT",
  revalidated: "TCP_REFRESH_UNMODIFIED",
  miss: "TCP_MISS",
  pass: "TCP_MISS",
  purge: "TCP_MISS",
  local: "TCP_REDIRECT",
  refused: "TCP_DENIED",
  error: "TCP_MISS",
  abandoned: "TCP_MISS",
};
const WENT_UPSTREAM = new Set<TrafficResult>(["revalidated", "miss", "pass"]);
const HIERARCHY_CODES: Record<NeighbourChoice["chosenBy"], string> = {
  SiblingHit: "SIBLING_HIT",
  ParentHit: "PARENT_HIT",
  FirstUp: "FIRSTUP_PARENT",
  RoundRobin: "ROUNDROBIN_PARENT",
  Carp: "CARP",
  ClientHash: "SOURCEHASH_PARENT",
  UserHash: "USERHASH_PARENT",
};

function wayOf(response: Response | undefined): string {
  const neighbour = response?.outcome?.neighbour;
  if (neighbour) return `${HIERARCHY_CODES[neighbour.chosenBy]}/${asWord(neighbour.name)}`;
  return WENT_UPSTREAM.has(resultOf(response)) ? "HIER_DIRECT/-" : "HIER_NONE/-";
}

/** Calls `format` only when its argument changes, since making a date costs as much as the rest of the line. */
function remembering(format: (time: number) => string): (time: number) => string {
  let last = NaN;
  let text = "";
  return (time) => (time === last ? text : (text = format((last = time))));
}

const isoSecond = remembering((second) => new Date(second * 1000).toISOString().slice(0, -4));
const isoTime = remembering((ms) => `${isoSecond(Math.floor(ms / 1000))}${String(ms % 1000).padStart(3, "0")}Z`);
const commonTime = remembering((second) => {
  const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
  return `${day}/${month}/${year}:${time} +0000`;
});

function userBytes(visit: ClientRequest | undefined): string | undefined {
  return visit?.user && Buffer.from(visit.user).toString("latin1");
}

function cut(text: string, longest: number): string {
  return text.length > longest ? `${text.slice(0, longest)}...` : text;
}

/** Spares turning a fraction into text, which is slow. */
function withThousandths(thousandths: number): string {
  const fraction = thousandths % 1000;
  return `${(thousandths - fraction) / 1000}${fraction < 10 ? ".00" : fraction < 100 ? ".0" : "."}${fraction}`;
}

export function compileAccessLogFormat({ format, includeQuery }: AccessLogSettings): AccessLogFormat | undefined {
  function urlIn(text: string, longest: number): string {
    const url = includeQuery ? text : rawPath(text);
    return cut(url.charCodeAt(0) === 0x2f ? url : url.replace(/^([a-z]+:\/\/)[^/?]*@/i, "$1"), longest);
  }
  const targetOf = ({ request: visit, raw: arrival }: AccessRecord): string =>
    urlIn(visit?.target ?? arrival.head.target, LONGEST_URL);

  /** What a tunnel is for has no scheme or path. */
  function urlOf(record: AccessRecord, visit: ClientRequest): string {
    if (visit.method === "CONNECT") return `${visit.host}:${portOf(visit)}`;
    return `${visit.scheme}://${visit.authority}${targetOf(record)}`;
  }

  function refererOf({ head }: RawRequest): string | undefined {
    const referer = head.headers.get("referer");
    return referer && urlIn(referer, LONGEST_FIELD);
  }

  function agentOf({ head }: RawRequest): string | undefined {
    const agent = head.headers.get("user-agent");
    return agent && cut(agent, LONGEST_FIELD);
  }

  const json: AccessLogFormat = (record) => {
    const { raw: arrival, request: visit, response } = record;
    const { head, connection: link } = arrival;
    const reason = response?.outcome?.reason;
    const user = userBytes(visit);
    const referer = refererOf(arrival);
    const agent = agentOf(arrival);
    let line = `{"time":"${isoTime(Math.floor(record.nowMs))}","client":"${record.client.text}","method":"${inJson(head.method)}`;
    if (visit) line += `","scheme":"${visit.scheme}","host":"${visit.authority}`;
    line += `","target":"${inJson(targetOf(record))}","protocol":"HTTP/${head.version}","listener":"${link.listener.name}`;
    if (user) line += `","user":"${inJson(user)}`;
    if (referer) line += `","referer":"${inJson(referer)}`;
    if (agent) line += `","userAgent":"${inJson(agent)}`;
    line += `","result":"${resultOf(response)}`;
    if (reason) line += `","reason":"${reason}`;
    line += `","status":${response?.status ?? CLIENT_LEFT},"bytes":${record.bodyBytes},"durationMs":`;
    return line + withThousandths(Math.round(record.durationMs * 1000)) + (record.whole ? "}\n" : `,"aborted":true}\n`);
  };

  const combined: AccessLogFormat = (record) => {
    const { raw: arrival, request: visit, response } = record;
    const { method, version } = arrival.head;
    const target = visit?.isProxied ? urlOf(record, visit) : targetOf(record);
    const request = method === "" ? "-" : `${inQuotes(method)} ${inQuotes(target)} HTTP/${version}`;
    return (
      `${record.client.text} - ${asWord(userBytes(visit))} [${commonTime(Math.floor(record.nowMs / 1000))}] ` +
      `"${request}" ${response?.status ?? CLIENT_LEFT} ${record.bodyBytes} ` +
      `"${inQuotes(refererOf(arrival) || "-")}" "${inQuotes(agentOf(arrival) || "-")}" ${resultOf(response).toUpperCase()}\n`
    );
  };

  const squid: AccessLogFormat = (record) => {
    const { raw: arrival, request: visit, response } = record;
    const result = resultOf(response);
    const tag = response?.tunnel && response.status === 200 ? "TCP_TUNNEL" : SQUID_CODES[result];
    const code = `${tag}${record.whole ? "" : "_ABORTED"}/${response?.status ?? CLIENT_LEFT}`;
    const url = visit ? asWord(urlOf(record, visit)) : "error:invalid-request";
    const type = response?.headers.get("content-type")?.split(";", 1)[0]!.trim();
    return (
      `${withThousandths(Math.floor(record.nowMs))} ${String(Math.round(record.durationMs)).padStart(6)} ` +
      `${record.client.text} ${code} ${record.bodyBytes} ${asWord(arrival.head.method || "NONE")} ${url} ` +
      `${asWord(userBytes(visit))} ${wayOf(response)} ` +
      `${asWord(type && cut(type, LONGEST_FIELD))}\n`
    );
  };

  return { Json: json, Combined: combined, Squid: squid, None: undefined }[format];
}
