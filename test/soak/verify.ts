import { brotliDecompressSync, gunzipSync, zstdDecompressSync } from "node:zlib";
import type { Ledger } from "./ledger.ts";
import { bodyOf, type Page, readerOf } from "./pages.ts";

const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync, zstd: zstdDecompressSync };
const FAILURES = [500, 502, 503, 504];

export interface SentRequest {
  page: Page;
  method: string;
  headers: Record<string, string>;
  sentMs: number;
}

export interface ReceivedResponse {
  status: number;
  headers: Record<string, string>;
  bytes: Buffer;
  /** False if the response was broken off, in a way that a client can tell. */
  complete: boolean;
}

export interface Violation {
  kind: "wrong" | "leaked" | "purged" | "process" | "growth";
  message: string;
}

const wrong = (message: string): Violation => ({ kind: "wrong", message });

/** A response may fail, or be broken off, but whatever it does say must be true. */
export function verifyResponse(ledger: Ledger, sent: SentRequest, answer: ReceivedResponse): Violation | undefined {
  const { page } = sent;
  const { status, headers } = answer;
  const text = JSON.stringify(headers) + answer.bytes.toString("latin1", 0, 512);
  const stranger = text.match(/reader-\d+;/g)?.find((reader) => reader !== sent.headers["x-reader"]);
  if (stranger) return { kind: "leaked", message: `it was made for ${stranger}` };
  if (FAILURES.includes(status)) return undefined;
  if (![200, 206, 304].includes(status)) return wrong("the origin never gives that status");

  const [, digits, reader] = /^(?:W\/)?"(\d+):(.*)"$/.exec(headers.etag ?? "") ?? [];
  const version = Number(digits);
  if (!(version <= ledger.versionOf(page))) return wrong("the origin has published no such version");
  if (reader !== readerOf(page, version, sent.headers)) return { kind: "leaked", message: `it was made for ${reader}` };

  const excused = page.kind === "lenient" && /detail=stale-if-error/.test(headers["cache-status"]);
  const floor = ledger.brokenBy(page, version, sent.sentMs, excused);
  if (floor) {
    const late = `${Math.round(sent.sentMs - floor.dueMs)} ms after it was due`;
    return { kind: "purged", message: `the purge for version ${floor.version} had not taken hold ${late}` };
  }
  if (status !== 304) return verifyBody(bodyOf(page, version, reader), sent, answer);
  const matches = sent.headers["if-none-match"] === headers.etag.replace("W/", "");
  return matches ? undefined : wrong("the client does not have that version");
}

function verifyBody(published: Buffer, sent: SentRequest, { status, headers, bytes, complete }: ReceivedResponse) {
  let expected = published;
  if (status === 206) {
    const [first, last] = sent.headers.range?.match(/\d+/g).map(Number) ?? [];
    const range = `bytes ${first}-${Math.min(last, published.length - 1)}/${published.length}`;
    if (headers["content-range"] !== range) return wrong(`its range should be ${range}`);
    expected = published.subarray(first, last + 1);
  }
  if (sent.method === "HEAD") return undefined;

  const coding = headers["content-encoding"];
  if (coding && coding !== sent.headers["accept-encoding"]) return wrong(`the client did not ask for ${coding}`);
  if (coding && !complete) return undefined;
  let body: Buffer;
  try {
    body = coding ? DECODERS[coding](bytes) : bytes;
  } catch {
    return wrong(`its ${bytes.length} bytes are not valid ${coding}`);
  }
  if (body.equals(complete ? expected : expected.subarray(0, body.length))) return undefined;
  const at = body.findIndex((byte, index) => byte !== expected[index]);
  if (at < 0) return wrong(`it looks complete with ${body.length} of ${expected.length} bytes`);
  return wrong(`from byte ${at} it reads ${JSON.stringify(body.toString("latin1", at, at + 60))}`);
}
