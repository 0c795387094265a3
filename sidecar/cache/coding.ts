import { LRUCache } from "lru-cache";
import type { Fields } from "../http/fields.ts";
import { tokenList } from "../http/hop-by-hop.ts";

/** The content codings that Spindrift can both make and undo, the best first. */
const CODINGS = ["zstd", "br", "gzip", "identity"] as const;
export type Coding = (typeof CODINGS)[number];

/** Compressing a smaller body saves no packet, and a larger one would hold a thread for too long. */
const MIN_COMPRESSIBLE_BYTES = 1024;
export const MAX_COMPRESSIBLE_BYTES = 8 * 1024 * 1024;

const TEXT = /^(text\/(?!event-stream)|[^;]*[/+](json|xml|yaml|javascript|ecmascript|wasm|x-ndjson|ttf|otf)\s*(;|$))/i;

interface Weighted {
  name: string;
  weight: number;
}

/** A list such as `de, en;q=0.5` (RFC 9110 §12.4.2), in lower case. A malformed weight counts as zero. */
export function weightedList(value: string | undefined): Weighted[] {
  return tokenList(value).map((member) => {
    const [name = "", ...parameters] = member.split(";").map((part) => part.trim());
    const weight = parameters.find((parameter) => parameter.startsWith("q="))?.slice(2) ?? "1";
    return { name, weight: /^(\d+(\.\d*)?|\.\d+)$/.test(weight) ? Math.min(Number(weight), 1) : 0 };
  });
}

function rankCodings(value: string): Coding[] {
  const weights = new Map(weightedList(value).map(({ name, weight }) => [name.replace(/^x-gzip$/, "gzip"), weight]));
  const weightOf = (coding: Coding): number =>
    weights.get(coding) ?? weights.get("*") ?? (coding === "identity" ? Number.MIN_VALUE : 0);
  const accepted = CODINGS.filter((coding) => weightOf(coding) > 0).sort((a, b) => weightOf(b) - weightOf(a));
  // RFC 9110 §12.5.3: with nothing acceptable, the response has no coding.
  return accepted.length > 0 ? accepted : ["identity"];
}

/** Clients send only a handful of different values. */
const rankings = new LRUCache<string, Coding[]>({ max: 64, memoMethod: rankCodings });

/** The codings that an Accept-Encoding takes, the most wanted first. A client that names none gets none. */
export function acceptedCodings(value: string | undefined): readonly Coding[] {
  return value !== undefined && value.length > 256 ? rankCodings(value) : rankings.memo(value ?? "");
}

/** `other`: a coding that Spindrift cannot undo, or several. */
export function codingOf(fields: Fields): Coding | "other" {
  const name = (fields.get("content-encoding") || "identity").toLowerCase().replace(/^x-gzip$/, "gzip");
  return CODINGS.find((coding) => coding === name) ?? "other";
}

export function isCompressible(fields: Fields, length: number | undefined): boolean {
  const fits = length === undefined || (length >= MIN_COMPRESSIBLE_BYTES && length <= MAX_COMPRESSIBLE_BYTES);
  return fits && TEXT.test(fields.get("content-type") ?? "");
}

/** Fields that describe the bytes of one coding, and so not those of another. */
const CODING_FIELDS = ["content-encoding", "content-md5", "content-digest", "repr-digest", "digest"];

/** The fields for the same content in another coding. Its bytes differ, so its entity tag can only be weak. */
export function recodedFields(fields: Fields, coding: Coding): Fields {
  const etag = fields.get("etag");
  const recoded = (etag?.startsWith('"') ? fields.set("ETag", `W/${etag}`) : fields).without(CODING_FIELDS);
  return coding === "identity" ? recoded : recoded.append("Content-Encoding", coding);
}
