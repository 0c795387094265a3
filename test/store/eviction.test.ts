import { expect, test } from "vitest";
import { keysOf, KIB, openStore } from "./setup.ts";

const open = (eviction) => openStore({ memory: "1Mi", eviction });

async function request(subject, keys, bytes = 10 * KIB) {
  for (const key of keys) if (!(await subject.use(key))) subject.put(key, bytes);
}

test.each([
  [undefined, 40],
  ["LRU", 0],
])("with eviction %s, %i of 40 popular entries outlast a long scan", async (eviction, survivors) => {
  await using subject = await open(eviction);
  const popular = keysOf("popular", 40);
  await request(subject, [...popular, ...popular, ...keysOf("scan", 2000)]);
  expect(subject.inMemory(popular)).toHaveLength(survivors);
});

test("S3FIFO spares an entry that comes back soon after it was evicted", async () => {
  await using subject = await open("S3FIFO");
  const returning = keysOf("returning", 10);
  await request(subject, [...returning, ...keysOf("first", 95)]);
  expect(subject.inMemory(returning)).toEqual([]);
  await request(subject, [...returning, ...keysOf("second", 500)]);
  expect(subject.inMemory(returning).length).toBeGreaterThan(6);
});

test("LRU evicts what was used longest ago", async () => {
  await using subject = await open("LRU");
  await request(subject, [...keysOf("k", 10), "k0", "new"], 100 * KIB);
  expect(subject.inMemory(["k0", "k1", "k2"])).toEqual(["k0", "k2"]);
});

test.each([
  ["GDSF", { large: 0, small: 10 }],
  ["LFUDA", { large: 1, small: 0 }],
])("%s chooses between a large entry used often and small ones used once", async (eviction, kept) => {
  await using subject = await open(eviction);
  await request(subject, Array(5).fill("large"), 120 * KIB);
  await request(subject, keysOf("small", 10), 100);
  await request(subject, keysOf("other", 200));
  expect({
    large: subject.inMemory(["large"]).length,
    small: subject.inMemory(keysOf("small", 10)).length,
  }).toEqual(kept);
});

test.each(["S3FIFO", "GDSF", "LFUDA"])("%s lets go of what is no longer popular", async (eviction) => {
  await using subject = await open(eviction);
  await request(subject, Array(20).fill("once-popular"));
  const later = keysOf("later", 3000).flatMap((key) => [key, key]);
  await request(subject, later);
  expect(subject.inMemory(["once-popular"])).toEqual([]);
});
