import { formatContentRange, parseRange } from "../../sidecar/http/range.ts";
import { until } from "../harness/until.ts";

export const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index));

export const pages = (count: number) => times(count, (index) => `/page?${index}`);

/** Has the origin answer each of {@link pages} with its own target, padded to `bytes`. */
export function servePages({ origin }, bytes = 0) {
  origin.handle("/page", ({ url }, response) => origin.respond(response, url.padEnd(bytes), { maxAge: 86_400 }));
}

/** Has the origin serve `/file`, with ranges and a validator. */
export function serveFile({ origin }, content: Buffer) {
  origin.handle("/file", ({ headers }, response) => {
    const answer = { maxAge: 60, headers: { ETag: '"v1"' } };
    if (headers["if-none-match"]) return origin.respond(response, "", { ...answer, status: 304 });
    const ranges = parseRange(headers.range, content.length);
    if (!Array.isArray(ranges)) return origin.respond(response, content, answer);
    const [range] = ranges;
    response.setHeader("Content-Range", formatContentRange({ range, length: content.length }));
    origin.respond(response, content.subarray(range.first, range.last + 1), { ...answer, status: 206 });
  });
}

/** Resolves when this many requests across the pool wait for another's fill. */
export const waiting = ({ replicas }, count: number) =>
  until(() => replicas.reduce((sum, replica) => sum + replica.status().cache.waiting, 0) === count);

export const peerFetches = (replica, result?: string) =>
  replica.metric("spindrift_pool_borrows_total", result && { result });

/** Asks for each target at a replica that `shift` picks, a few at a time, and gives the targets that came back wrong. */
export async function sweep({ replicas }, targets: string[], shift = 0) {
  const queue = targets.entries();
  const wrong = [];
  const work = async () => {
    for (const [index, target] of queue) {
      const { status, body } = await replicas[(index + shift) % replicas.length].get(target);
      if (status !== 200 || body.trimEnd() !== target) wrong.push(target);
    }
  };
  await Promise.all(times(4, work));
  return wrong;
}
