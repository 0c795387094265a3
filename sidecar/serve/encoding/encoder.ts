import { subtle } from "node:crypto";
import { pipeline, Readable, type Transform } from "node:stream";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { type Coding, recodedFields } from "../../cache/coding.ts";
import { PART } from "../../cache/notes.ts";
import { Fields } from "../../http/fields.ts";
import { flatten } from "../../runtime/flatten.ts";
import type { Entry } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";

/** Beyond this many bodies at once, clients get what is stored rather than wait. */
const MOST_JOBS = 16;
const GREATEST_PLAIN_BYTES = 8 * 1024 * 1024;

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT, ZSTD_c_compressionLevel } = zlib.constants;

interface Codec {
  encode(plain: Buffer): Promise<Buffer>;
  decode(coded: Buffer, options: { maxOutputLength: number }): Promise<Buffer>;
  decoder(): Transform;
}

/** The levels at which more effort stops paying, since the first client waits for it. All run on the thread pool. */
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
 * Makes each coding of a body once, and stores it under a key that names the body's digest. A form therefore outlives
 * a revalidation, and needs no purging: it is reached only through an entry that has those very bytes.
 */
export class Encoder {
  readonly #parts: ServeDependencies;
  readonly #jobs = new Map<Buffer, Map<Coding, Promise<EncodedEntry | undefined>>>();

  constructor(parts: ServeDependencies) {
    this.#parts = parts;
  }

  /** At once if it is in memory. Undefined when it cannot be had, or would be no smaller. */
  form(
    held: CachedResponse,
    coding: Coding,
    nowMs: number,
  ): EncodedEntry | undefined | Promise<EncodedEntry | undefined> {
    const { store } = this.#parts;
    const known = held.view.forms?.[coding];
    if (known === "futile") return undefined;
    const entry = known && store.variants(known.key)[0];
    if (!known || !entry) return this.#job(held, coding);
    store.touch(entry, nowMs, held.view.rule.removeUnusedAfterMs);
    return { head: known.head, entry };
  }

  async #job(held: CachedResponse, coding: Coding): Promise<EncodedEntry | undefined> {
    const { body } = held.entry;
    let jobs = this.#jobs.get(body);
    if (!jobs && this.#jobs.size >= MOST_JOBS) return undefined;
    if (!jobs) this.#jobs.set(body, (jobs = new Map()));
    const running = jobs.get(coding);
    // Its fields may be of another entry with the same bytes.
    if (running) return running.then((form) => form && { entry: form.entry, head: this.#headOf(held, coding) });
    const job = this.#make(held, coding);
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

  async #make(held: CachedResponse, coding: Coding): Promise<EncodedEntry | undefined> {
    const { store, clock } = this.#parts;
    const { entry: base, view } = held;
    const reservation = store.reserve();
    try {
      if (!reservation.grow(2 * base.body.length)) return undefined;
      const digest = Buffer.from(await subtle.digest("SHA-256", base.body as Buffer<ArrayBuffer>)).toString(
        "base64url",
        0,
        18,
      );
      const key = flatten(`${base.key}\0${coding}/${digest}`);
      let entry = store.variants(key)[0] ?? (await store.load(key))?.[0];
      if (entry) store.touch(entry, clock.nowMs(), view.rule.removeUnusedAfterMs);
      else {
        const body = await this.#recode(held, coding).catch(() => undefined);
        if (!body) return void ((view.forms ??= {})[coding] = "futile");
        entry = { ...base, key, variant: "", head: "", body, notes: PART, checked: 0, view: undefined };
        reservation.release();
        store.put(entry, view.rule.removeUnusedAfterMs);
      }
      const head = this.#headOf(held, coding);
      (view.forms ??= {})[coding] = { key: entry.key, head };
      return { head, entry };
    } finally {
      reservation.release();
    }
  }

  async #recode({ entry, view }: CachedResponse, coding: Coding): Promise<Buffer | undefined> {
    const maxOutputLength = Math.min(GREATEST_PLAIN_BYTES, this.#parts.store.maxEntryBytes);
    const from = view.coding as Coding;
    const plain = from === "identity" ? entry.body : await CODECS[from].decode(entry.body, { maxOutputLength });
    if (coding === "identity") return plain;
    const coded = await CODECS[coding].encode(plain);
    return coded.length < plain.length ? coded : undefined;
  }
}
