import { Duplex, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { sizeBytes, timerMs } from "../../../crds/fields/units.ts";
import type { BucketSettings, DelayPoolSettings } from "../../../crds/site/rates.ts";
import { type Address, compileNetworks, networkOf } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { ResponseFilter } from "../../http/filter.ts";
import { compileMatch, type Matcher } from "../../http/match.ts";
import { dropBody, type Response } from "../../http/response.ts";
import { carriesBody } from "../../listen/response-body.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type ClientKey, clientKey } from "../client-key.ts";
import { TokenBuckets } from "../rate-limits/token-bucket.ts";

const SLICES_PER_SECOND = 10;
const MAX_SLICE_BYTES = 64 * 1024;

/** Squid's delay pool: a byte goes out once each of the client's buckets has a token for it. */
export class DelayPool {
  readonly #matches: Matcher;
  readonly #isExempt: (client: Address) => boolean;
  readonly #levels: { buckets: TokenBuckets; keyOf(client: Address): ClientKey }[] = [];
  readonly #clock: Clock;
  #sliceBytes = MAX_SLICE_BYTES;

  constructor({ match, exempt = [], aggregate, network, client }: DelayPoolSettings, clock: Clock) {
    this.#matches = compileMatch(match);
    this.#isExempt = compileNetworks(exempt);
    this.#clock = clock;
    if (aggregate) this.#addLevel(aggregate, () => 0);
    if (network)
      this.#addLevel(network, (it) => networkOf(it, it.family === 4 ? network.ipv4Prefix : network.ipv6Prefix));
    if (client) this.#addLevel(client, clientKey);
  }

  covers(request: ClientRequest): boolean {
    return request.mayMatch(this.#matches) && !this.#isExempt(request.client);
  }

  /** Paces a response's body. A buffered one for which the buckets have enough tokens goes out as it is. */
  pace({ method, client }: ClientRequest, response: Response): Response {
    const { body, tunnel } = response;
    if (tunnel && method === "CONNECT") return { ...response, tunnel: this.#paceTunnel(client, tunnel) };
    if (!carriesBody(method, response.status)) return response;
    if (Buffer.isBuffer(body) && this.#waitMs(client, body.length) === 0) {
      this.#take(client, body.length);
      return response;
    }
    const paced = new Readable(
      this.#readableOptions(client, Buffer.isBuffer(body) ? [body] : body, () => dropBody(response)),
    );
    // The source may fail before its first slice is asked for. Reading it then gives the error.
    if (!Buffer.isBuffer(body)) body.on("error", () => {});
    return { ...response, body: paced, length: Buffer.isBuffer(body) ? body.length : response.length };
  }

  /** As in Squid, only what comes down is paced. */
  #paceTunnel(client: Address, tunnel: Duplex): Duplex {
    return new Duplex({
      ...this.#readableOptions(client, tunnel.iterator({ destroyOnReturn: false }), () => tunnel.destroy()),
      write: (piece: Buffer, _encoding, done) => void tunnel.write(piece, done),
      final: (done) => void tunnel.end(done),
    });
  }

  /** The options of a Readable that gives the pieces as fast as the buckets allow. */
  #readableOptions(client: Address, pieces: Buffer[] | AsyncIterable<Buffer>, drop: () => void) {
    const left = new AbortController();
    const slices = this.#slices(client, pieces, left.signal);
    return {
      highWaterMark: 0,
      read(this: Readable): void {
        slices.next().then(
          ({ value }) => this.push(value ?? null),
          (error: Error) => this.destroy(error),
        );
      },
      destroy(error: Error | null, done: (error: Error | null) => void): void {
        left.abort();
        drop();
        done(error);
      },
    };
  }

  #addLevel({ rate, burst = rate }: BucketSettings, keyOf: (client: Address) => ClientKey): void {
    const refill = { tokens: sizeBytes(rate), periodMs: 1000, burst: sizeBytes(burst) };
    this.#levels.push({ buckets: new TokenBuckets(refill), keyOf });
    this.#sliceBytes = Math.min(this.#sliceBytes, Math.ceil(refill.tokens / SLICES_PER_SECOND));
  }

  #waitMs(client: Address, bytes: number): number {
    const nowMs = this.#clock.steadyMs();
    return Math.max(...this.#levels.map(({ buckets, keyOf }) => buckets.of(keyOf(client), nowMs).waitMs(bytes, nowMs)));
  }

  #take(client: Address, bytes: number): void {
    const nowMs = this.#clock.steadyMs();
    for (const { buckets, keyOf } of this.#levels) buckets.of(keyOf(client), nowMs).take(bytes);
  }

  async *#slices(
    client: Address,
    pieces: Buffer[] | AsyncIterable<Buffer>,
    signal: AbortSignal,
  ): AsyncGenerator<Buffer> {
    for await (const piece of pieces) {
      for (let at = 0; at < piece.length; at += this.#sliceBytes) {
        const slice = piece.subarray(at, at + this.#sliceBytes);
        const waitMs = this.#waitMs(client, slice.length);
        this.#take(client, slice.length);
        try {
          if (waitMs > 0) await sleep(timerMs(waitMs), undefined, { signal });
        } catch (error) {
          // Otherwise clients that ask and leave would run up a debt for the others.
          this.#take(client, -slice.length);
          throw error;
        }
        yield slice;
      }
    }
  }
}

/** Paces a response by the first pool that covers its request. Spindrift's own errors go out at once. */
export function delayPools(pools: DelayPool[]): ResponseFilter | undefined {
  if (pools.length === 0) return undefined;
  return (request, response) => {
    if (response.problem !== undefined) return response;
    return pools.find((pool) => pool.covers(request))?.pace(request, response) ?? response;
  };
}
