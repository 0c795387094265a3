import { PassThrough } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatEntries, parseEntries } from "../../sidecar/pool/wire.ts";
import { PurgeLog } from "../../sidecar/purge/log/log.ts";
import { fromRecord, toRecord } from "../../sidecar/purge/log/purge.ts";
import { formatStamp, parseStamp, parseVector } from "../../sidecar/purge/log/stamp.ts";
import { readFrame, toFrame } from "../../sidecar/replication/link/frames.ts";
import { parseBridgeMessage } from "../../sidecar/replication/purge/messages.ts";
import { cuts, cutUp, damagedBytes, damagedJson, damagedText, effort } from "./damage.ts";

async function framesIn(pieces: Buffer[]) {
  const stream = new PassThrough();
  const frames = [];
  const reading = (async () => {
    for (let frame; (frame = await readFrame(stream)) !== undefined;) frames.push(frame);
  })().catch(({ name }) => frames.push(name));
  for (const piece of pieces) await nextTurn(stream.write(piece));
  stream.end();
  await reading;
  return frames;
}

test("a link's damaged frames are read alike in any pieces, and the reading ends", async () => {
  const messages = [{ site: "tōkyō", topics: ["a"] }, 0, [null, "b"]];
  const sound = Buffer.concat(messages.map(toFrame));
  expect(await framesIn([sound])).toEqual(messages);
  const holds = async (bytes, where) =>
    void expect(await framesIn(cutUp(bytes, where))).toEqual(await framesIn([bytes]));
  await fc.assert(fc.asyncProperty(damagedBytes(sound), cuts, holds), effort(400));
});

test("a damaged handover never gives an entry a body of another length, or another's", () => {
  const names = { variant: "", url: "h/a", tags: ["t"], head: "A: b\r\n", notes: "", stamp: "1:0:" };
  const entries = ["a", "b", "c"].map((key) => {
    return { ...names, key, status: 200, requestedAtMs: 1, receivedAtMs: 2, body: Buffer.alloc(40, key) };
  });
  const sound = Buffer.concat(formatEntries(entries, 5));
  const holds = (length: number) => {
    const taken = [];
    try {
      for (const entry of parseEntries(sound.subarray(0, length), 5)) taken.push(entry);
    } catch {
      expect(length % (sound.length / 3)).not.toBe(0);
    }
    expect(taken).toMatchObject(entries.slice(0, Math.floor(length / (sound.length / 3))));
  };
  for (let length = 0; length <= sound.length; length++) holds(length);
});

test("a purge message that a site lets in leaves its log able to purge, and to pass its purges on", () => {
  const from = { name: "edge/a", address: "edge/a", run: "r", lineage: "l", startedMs: 1, state: "ready" };
  const purges = [
    ["r", 1, 5, "hard", "url", ["h/a"]],
    ["s", 3, 6, "gap", "everything", []],
    ["s", 4, 7, "soft", "tag", ["t"]],
  ];
  const either = { from, askedMs: 1, forgottenMs: 0 };
  const ask = { ...either, company: "c", purges, check: { vector: "r.1" }, last: 1 };
  const answer = { ...either, to: "q", acked: 0, company: [from], lacked: { purges, more: false } };
  let accepted = 0;

  const holds = (damaged) => {
    let message;
    try {
      message = parseBridgeMessage(damaged);
    } catch {
      return;
    }
    accepted++;
    const { purges: records, missing, check, forgottenMs } = message.request ?? message.response;
    const log = new PurgeLog("own", () => 100);
    log.advanceHorizon({ forgottenMs });
    log.merge((records ?? missing?.purges ?? []).map(fromRecord));
    const copy = { url: "h/b", tags: [], stamp: log.stamp(), requestedAtMs: 0, checked: 0 };
    log.accept({ effect: "hard", scope: "url", names: ["h/b"] });
    expect(log.statusOf(copy)).toBe("purged");
    const sent = log.missingFrom(parseVector(check?.vector ?? "")).map(toRecord);
    parseBridgeMessage({ to: "edge/a", ask: { ...ask, purges: [...sent] } });
  };
  fc.assert(fc.property(damagedJson({ to: "home/a", ask }, { to: "home/a", answer }), holds), effort(600));
  expect(accepted).toBeGreaterThan(0);
});

test("a stamp that is taken survives being written and read", () => {
  const sound = formatStamp({
    settledMs: 1_700_000_000_000,
    vector: new Map([
      ["a-b", 77],
      ["c_d", 1],
    ]),
  });
  const holds = (text: string) => {
    const stamp = parseStamp(text);
    const again = stamp && parseStamp(formatStamp(stamp));
    expect(again?.vector.keys().toArray()).toEqual(stamp?.vector.keys().toArray());
  };
  fc.assert(fc.property(damagedText(sound), holds), effort(500));
});
