import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatContentRange, parseRange } from "../../sidecar/http/range.ts";
import { startSites } from "../harness/sites.ts";
import { cutUp, effort } from "./damage.ts";

const SLICE = 65_536;
const FILE = randomBytes(6 * SLICE + 100);

const offset = fc.oneof(
  fc.nat(6).map((index) => index * SLICE),
  fc.noBias(fc.nat(FILE.length - 1)),
);
const reader = fc.record({
  cache: fc.nat(3),
  afterMs: fc.noBias(fc.nat(20)),
  ends: fc.option(fc.tuple(offset, offset), { nil: undefined }),
});
const crowd = fc.record({
  readers: fc.array(reader, { minLength: 8, maxLength: 16 }),
  /** The origin's habit for each request in turn. */
  honoursRange: fc.array(fc.boolean(), { minLength: 1, maxLength: 4 }),
  pauses: fc.array(offset, { maxLength: 4 }),
});

test.each([
  ["may be stored whole", undefined],
  ["must be stored in slices", 2 * SLICE],
])("a crowd that seeks in a cold file, which %s, gets the right bytes from every cache", async (_, maxEntrySize) => {
  const options = { replicas: 2, policy: { sliceSize: SLICE }, site: { store: { maxEntrySize } } };
  await using sites = await startSites({ home: options, remotes: { tokyo: options } });
  const caches = [...sites.home.replicas, ...sites.remote.replicas];
  let files = 0;

  const property = fc.asyncProperty(crowd, async ({ readers, honoursRange, pauses }) => {
    const path = `/file-${files++}`;
    let asked = 0;
    sites.origin.handle(path, async (request, response) => {
      const choice = parseRange(request.headers.range, FILE.length);
      const range = honoursRange[asked++ % honoursRange.length] && Array.isArray(choice) && choice[0];
      const body = range ? FILE.subarray(range.first, range.last + 1) : FILE;
      if (range) response.setHeader("Content-Range", formatContentRange({ range, length: FILE.length }));
      const headers = { ETag: '"v1"', "Cache-Control": "max-age=60", "Content-Length": body.length };
      response.writeHead(range ? 206 : 200, headers).flushHeaders();
      for (const piece of cutUp(body, pauses)) {
        await sleep(5);
        response.write(piece);
      }
      response.end();
    });

    async function read({ cache, afterMs, ends }) {
      await sleep(afterMs);
      const [first, last] = ends?.toSorted((a, b) => a - b) ?? [0, FILE.length - 1];
      const { status, bytes } = await caches[cache].get(path, ends && { Range: `bytes=${first}-${last}` });
      expect([status, bytes.equals(FILE.subarray(first, last + 1))]).toEqual([ends ? 206 : 200, true]);
    }
    await Promise.all(readers.map(read));
    await Promise.all(caches.map((_cache, cache) => read({ cache, afterMs: 0, ends: undefined })));
  });
  // Timing decides as much as the case does, so a smaller case would tell nothing.
  await fc.assert(property, { ...effort(20), endOnFailure: true });
});
