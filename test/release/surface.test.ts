// Each test lists the released facts that no longer hold. Restore the name in the sources; never edit the pinned files.
import { beforeAll, describe, expect, test } from "vitest";
import { current, releasedFacts } from "./builds.ts";
import { factsOf, lost, lostLogFields, valuesOf } from "./facts.ts";
import { commandFacts } from "./surface/command.ts";
import { chartFacts, crdFacts } from "./surface/manifests.ts";
import { renderedFacts } from "./surface/rendered.ts";
import { logCallFacts, parseSources, wordsIn } from "./surface/source.ts";
import { tour } from "./surface/tour.ts";

test.each([
  ["CRD field, default and enum value", "crds", crdFacts],
  ["chart value", "chart", chartFacts],
  ["command and flag", "command", commandFacts],
  ["object, label, annotation and key of the configuration that the operator renders", "rendered", renderedFacts],
])("every released %s is still there", async (_title, topic, observe) => {
  expect(lost(releasedFacts(topic), await observe(current))).toEqual([]);
});

test("the sources still hold every released reason, label value and log field", () => {
  const sources = parseSources(current);
  expect.soft(lost(releasedFacts("words"), wordsIn(sources))).toEqual([]);
  expect.soft(lostLogFields(releasedFacts("log-calls"), logCallFacts(sources))).toEqual([]);
});

describe("running replicas still show every released", () => {
  let shown;
  beforeAll(async () => void (shown = await tour(current)), 180_000);

  test.each([
    ["admin route", "admin"],
    ["key of /status", "status"],
    ["key of /explain", "explain"],
    ["Cache-Status and Proxy-Status", "responses"],
    ["metric, label and label value", "metrics"],
    ["field of the access log", "access-log"],
    ["key and heading in a command's output", "output"],
  ])("%s", (_title, topic) => {
    expect(lost(releasedFacts(topic), shown[topic])).toEqual([]);
  });

  test("field of their own log", () => {
    expect(lostLogFields(releasedFacts("process-log"), shown["process-log"])).toEqual([]);
  });
});

describe("the comparison", () => {
  const factsIn = (status: object) => factsOf("site", status, valuesOf("state"));
  const released = factsIn({ members: [{ state: "ready", lag: 1 }] });

  test("finds a renamed key, a renamed value and a changed type, and lets additions pass", () => {
    expect(lost(released, factsIn({ members: [{ state: "ready", lag: 2, more: true }] }))).toEqual([]);
    expect(lost(released, factsIn({ peers: [{ state: "ready", lag: 1 }] }))).toEqual(released);
    expect(lost(released, factsIn({ members: [{ state: "up", lag: "1s" }] }))).toEqual(released);
  });

  test("lets a log message be reworded, but not lose a field", () => {
    const logged = ['"gone" peer', '"back" peer'];
    expect(lostLogFields(logged, ['"lost" peer', '"back" peer'])).toEqual([]);
    expect(lostLogFields(logged, ['"lost" member', '"back" peer'])).toEqual(['"gone" peer']);
    expect(lostLogFields(logged, ['"gone" member', '"back" peer', '"new" peer'])).toEqual(['"gone" peer']);
  });
});
