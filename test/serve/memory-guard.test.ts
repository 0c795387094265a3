import { once } from "node:events";
import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { memoryGuard } from "../../sidecar/serve/memory-guard.ts";

function streaming() {
  const store = { exhausted: false };
  const guarded = memoryGuard(store)({
    fetch: async (fails) => (fails ? Promise.reject(fails) : { body: new PassThrough() }),
  });
  const upstream = { fetch: (fails?: Error) => guarded.fetch(fails, {}) };
  const begin = (count) => Promise.all(Array.from({ length: count }, () => upstream.fetch()));
  return { store, upstream, begin };
}

const REFUSAL = { problem: { status: 503, reason: "no-memory" } };

test("with the memory exhausted, a transfer begins only in the place of one that has ended", async () => {
  const { store, upstream, begin } = streaming();
  const [{ body }] = await begin(500);
  store.exhausted = true;
  await expect(begin(1)).rejects.toMatchObject(REFUSAL);

  await once(body.destroy(), "close");
  await expect(upstream.fetch(new Error("refused"))).rejects.toThrow("refused");
  await begin(1);
  await expect(begin(1)).rejects.toMatchObject(REFUSAL);

  store.exhausted = false;
  expect(await begin(500)).toHaveLength(500);
});

test("a replica that is short of memory for another reason still fetches", async () => {
  const { store, begin } = streaming();
  store.exhausted = true;
  await begin(256);
  await expect(begin(1)).rejects.toMatchObject(REFUSAL);
});
