import { subtle } from "node:crypto";
import { pipeline, Readable, type Transform } from "node:stream";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { type Coding, MAX_COMPRESSIBLE_BYTES, recodedFields } from "../../cache/coding.ts";
import { Fields } from "../../http/fields.ts";
import { flatten } from "../../runtime/flatten.ts";
import type { MaybePromise } from "../../runtime/maybe-promise.ts";
import { type Entry, SIZE_EXEMPT } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";

/** Beyond this many bodies at once, clients get what is stored rather than wait. */
const MAX_JOBS = 16;

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT, ZSTD_c_compressionLevel } = zlib.constants;

interface Codec {
  encode(plain: Buffer): Promise<Buffer>;
  decode(coded: Buffer, options: { maxOutputLength: number }): Promise<Buffer>;
  decoder(): Transform;
}

/** These levels are where more effort stops paying, since the first client waits. All run on the thread pool. */
const CODECS: Record<Exclude<Coding, "identity">, Codec> = {
  gzip: {
    encode: (plain) => promisify(zlib.gzip)(plain, { level: 6 }),
    decode: promisify(zlib.gunzip),
    decoder: zlib.createGunzip,
  },
  br: {
    encode: (plain) =>
      promisify(zlib.brotliCompress)(plain, {
        params: { [BROTLI_PARAM_QUALITY]: 5, [BROTLI_PARAM_SIZE_HINT]: plain.length },
      }),
    decode: promisify(zlib.brotliDecompress),
    decoder: zlib.createBrotliDecompress,
  },
  zstd: {
    encode: (plain) =>
      promisify(zlib.zstdCompress)(plain, { pledgedSrcSize: plain.length, params: { [ZSTD_c_compressionLevel]: 6 } }),
    decode: promisify(zlib.zstdDecompress),
    decoder: zlib.createZstdDecompress,
  },
};

/** Undoes a coding on the way to one client. */
export function decoded(source: Readable, coding: Exclude<Coding, "identity">): Readable {
  return pipeline(source, CODECS[coding].decoder(), () => {});
}

/** A stored response in another coding. */
export interface EncodedEntry {
  head: string;
  entry: Entry;
}

/**
 * Makes each coding of a body once, and stores it under a key that holds the body's digest. An encoded entry therefore
 * outlives a revalidation, and needs no purging: it is reached only through an entry that has those very bytes.
 */
export class Encoder {
  readonly #deps: ServeDependencies;
  readonly #jobs = new Map<Buffer, Map<Coding, Promise<EncodedEntry | undefined>>>();

  constructor(deps: ServeDependencies) {
    this.#deps = deps;
  }

  /** Returns at once if it is in memory. Undefined when it cannot be made, or would be no smaller. */
  get(cached: CachedResponse, coding: Coding, nowMs: number): MaybePromise<EncodedEntry | undefined> {
    const { store } = this.#deps;
    const known = cached.view.encodings?.[coding];
    if (known === "unavailable") return undefined;
    const entry = known && store.variants(known.key)[0];
    if (!known || !entry) return this.#job(cached, coding);
    store.touch(entry, nowMs, cached.view.rule.removeUnusedAfterMs);
    return { head: known.head, entry };
  }

  async #job(cached: CachedResponse, coding: Coding): Promise<EncodedEntry | undefined> {
    const { body } = cached.entry;
    let jobs = this.#jobs.get(body);
    if (!jobs && this.#jobs.size >= MAX_JOBS) return undefined;
    if (!jobs) this.#jobs.set(body, (jobs = new Map()));
    const running = jobs.get(coding);
    // The running job may be for another entry with the same bytes and other fields.
    if (running) return running.then((made) => made && { entry: made.entry, head: this.#headOf(cached, coding) });
    const job = this.#make(cached, coding);
    jobs.set(coding, job);
    try {
      return await job;
    } finally {
      jobs.delete(coding);
      if (jobs.size === 0) this.#jobs.delete(body);
    }
  }

  #headOf({ view }: CachedResponse, coding: Coding): string {
    return flatten(recodedFields(new Fields(view.head), coding).text);
  }

  async #make(cached: CachedResponse, coding: Coding): Promise<EncodedEntry | undefined> {
    const { store, clock } = this.#deps;
    const { entry: base, view } = cached;
    const reservation = store.reserve();
    try {
      if (!reservation.grow(2 * base.body.length)) return undefined;
      const digest = Buffer.from(await subtle.digest("SHA-256", base.body as Buffer<ArrayBuffer>));
      const key = flatten(`${base.key}\0${coding}/${digest.toString("base64url", 0, 18)}`);
      let entry = store.variants(key)[0] ?? (await store.load(key))?.[0];
      if (entry) store.touch(entry, clock.nowMs(), view.rule.removeUnusedAfterMs);
      else {
        const body = await this.#recode(cached, coding).catch(() => undefined);
        if (!body) return void ((view.encodings ??= {})[coding] = "unavailable");
        entry = { ...base, key, variant: "", head: "", body, notes: SIZE_EXEMPT, checked: 0, view: undefined };
        reservation.release();
        store.put(entry, view.rule.removeUnusedAfterMs);
      }
      const head = this.#headOf(cached, coding);
      (view.encodings ??= {})[coding] = { key: entry.key, head };
      return { head, entry };
    } finally {
      reservation.release();
    }
  }

  async #recode({ entry, view }: CachedResponse, coding: Coding): Promise<Buffer | undefined> {
    const maxOutputLength = Math.min(MAX_COMPRESSIBLE_BYTES, this.#deps.store.maxEntryBytes);
    const from = view.coding as Coding;
    const plain = from === "identity" ? entry.body : await CODECS[from].decode(entry.body, { maxOutputLength });
    if (coding === "identity") return plain;
    const coded = await CODECS[coding].encode(plain);
    return coded.length < plain.length ? coded : undefined;
  }
}
