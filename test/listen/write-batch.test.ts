import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { noteAccepted, flushSoon } from "../../sidecar/listen/http1/write-batch.ts";

test("all write before any is told, and one whose write is held up is not told", async () => {
  const events = [];
  for (const name of ["a", "held", "b"]) {
    flushSoon({
      flush: () => events.push(`${name} writes`) && name !== "held",
      onFlushed: () => events.push(`${name} is told`),
    });
  }
  await turn();
  expect(events).toEqual(["a writes", "held writes", "b writes", "a is told", "b is told"]);
});

test.each([
  [3, 4],
  [1000, 33],
])("with a new connection in each of %i turns, responses leave in turn %i", async (crowd, expected) => {
  const writer = { isSent: false, flush: () => true, onFlushed: () => (writer.isSent = true) };
  flushSoon(writer);
  let turns = 0;
  for (; !writer.isSent; turns++) {
    if (turns < crowd) noteAccepted();
    await turn();
  }
  expect(turns).toBe(expected);
});
