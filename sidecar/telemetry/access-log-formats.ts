import type { AccessLogSettings } from "../../crds/site/access.ts";
import type { TrafficResult } from "../../crds/traffic.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { memoizeLast } from "../http/date.ts";
import { rawPath } from "../http/path.ts";
import type { RawRequest } from "../http/raw-request.ts";
import type { NeighbourChoice, Response } from "../http/response.ts";
import { portOf } from "../http/scope.ts";
import { asWord, inJson, inQuotes } from "./escape.ts";
import { resultOf } from "./traffic.ts";

export interface AccessRecord {
  raw: RawRequest;
  /** Undefined if the request's host or target was not valid. */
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

/** The status that nginx logs for a client that left before there was a response. */
const CLIENT_LEFT = 499;
const MAX_URL_LENGTH = 2048;
const MAX_FIELD_LENGTH = 512;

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

function hierarchyCodeOf(response: Response | undefined): string {
  const neighbour = response?.outcome?.neighbour;
  if (neighbour) return `${HIERARCHY_CODES[neighbour.chosenBy]}/${asWord(neighbour.name)}`;
  return WENT_UPSTREAM.has(resultOf(response)) ? "HIER_DIRECT/-" : "HIER_NONE/-";
}

const isoSecond = memoizeLast((second) => new Date(second * 1000).toISOString().slice(0, -4));
const isoTime = memoizeLast((ms) => `${isoSecond(Math.floor(ms / 1000))}${String(ms % 1000).padStart(3, "0")}Z`);
const commonTime = memoizeLast((second) => {
  const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
  return `${day}/${month}/${year}:${time} +0000`;
});

function userBytes(request: ClientRequest | undefined): string | undefined {
  return request?.user && Buffer.from(request.user).toString("latin1");
}

function truncate(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength)}...` : text;
}

/** Formats an integer count of thousandths as a decimal, since turning a fraction into text is slow. */
function withThousandths(thousandths: number): string {
  const fraction = thousandths % 1000;
  return `${(thousandths - fraction) / 1000}${fraction < 10 ? ".00" : fraction < 100 ? ".0" : "."}${fraction}`;
}

export function compileAccessLogFormat({ format, includeQuery }: AccessLogSettings): AccessLogFormat | undefined {
  function urlIn(text: string, maxLength: number): string {
    const url = includeQuery ? text : rawPath(text);
    return truncate(url.charCodeAt(0) === 0x2f ? url : url.replace(/^([a-z]+:\/\/)[^/?]*@/i, "$1"), maxLength);
  }
  const targetOf = ({ request, raw }: AccessRecord): string =>
    urlIn(request?.target ?? raw.head.target, MAX_URL_LENGTH);

  /** The target of a CONNECT has no scheme or path. */
  function urlOf(record: AccessRecord, request: ClientRequest): string {
    if (request.method === "CONNECT") return `${request.host}:${portOf(request)}`;
    return `${request.scheme}://${request.authority}${targetOf(record)}`;
  }

  function refererOf({ head }: RawRequest): string | undefined {
    const referer = head.headers.get("referer");
    return referer && urlIn(referer, MAX_FIELD_LENGTH);
  }

  function agentOf({ head }: RawRequest): string | undefined {
    const agent = head.headers.get("user-agent");
    return agent && truncate(agent, MAX_FIELD_LENGTH);
  }

  const json: AccessLogFormat = (record) => {
    const { raw, request, response } = record;
    const { head, connection } = raw;
    const reason = response?.outcome?.reason;
    const user = userBytes(request);
    const referer = refererOf(raw);
    const agent = agentOf(raw);
    let line = `{"time":"${isoTime(Math.floor(record.nowMs))}","client":"${record.client.text}","method":"${inJson(head.method)}`;
    if (request) line += `","scheme":"${request.scheme}","host":"${request.authority}`;
    line += `","target":"${inJson(targetOf(record))}","protocol":"HTTP/${head.version}","listener":"${connection.listener.name}`;
    if (user) line += `","user":"${inJson(user)}`;
    if (referer) line += `","referer":"${inJson(referer)}`;
    if (agent) line += `","userAgent":"${inJson(agent)}`;
    line += `","result":"${resultOf(response)}`;
    if (reason) line += `","reason":"${reason}`;
    line += `","status":${response?.status ?? CLIENT_LEFT},"bytes":${record.bodyBytes},"durationMs":`;
    return line + withThousandths(Math.round(record.durationMs * 1000)) + (record.whole ? "}\n" : `,"aborted":true}\n`);
  };

  const combined: AccessLogFormat = (record) => {
    const { raw, request, response } = record;
    const { method, version } = raw.head;
    const target = request?.isProxied ? urlOf(record, request) : targetOf(record);
    const requestLine = method === "" ? "-" : `${inQuotes(method)} ${inQuotes(target)} HTTP/${version}`;
    return (
      `${record.client.text} - ${asWord(userBytes(request))} [${commonTime(Math.floor(record.nowMs / 1000))}] ` +
      `"${requestLine}" ${response?.status ?? CLIENT_LEFT} ${record.bodyBytes} ` +
      `"${inQuotes(refererOf(raw) || "-")}" "${inQuotes(agentOf(raw) || "-")}" ${resultOf(response).toUpperCase()}\n`
    );
  };

  const squid: AccessLogFormat = (record) => {
    const { raw, request, response } = record;
    const result = resultOf(response);
    const tag = response?.tunnel && response.status === 200 ? "TCP_TUNNEL" : SQUID_CODES[result];
    const code = `${tag}${record.whole ? "" : "_ABORTED"}/${response?.status ?? CLIENT_LEFT}`;
    const url = request ? asWord(urlOf(record, request)) : "error:invalid-request";
    const type = response?.headers.get("content-type")?.split(";", 1)[0]!.trim();
    return (
      `${withThousandths(Math.floor(record.nowMs))} ${String(Math.round(record.durationMs)).padStart(6)} ` +
      `${record.client.text} ${code} ${record.bodyBytes} ${asWord(raw.head.method || "NONE")} ${url} ` +
      `${asWord(userBytes(request))} ${hierarchyCodeOf(response)} ` +
      `${asWord(type && truncate(type, MAX_FIELD_LENGTH))}\n`
    );
  };

  return { Json: json, Combined: combined, Squid: squid, None: undefined }[format];
}
