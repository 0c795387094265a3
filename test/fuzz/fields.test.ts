import fc from "fast-check";
import { expect, test } from "vitest";
import { weightedList } from "../../sidecar/cache/coding.ts";
import { parseCookies, possibleCookieNames } from "../../sidecar/cache/cookies.ts";
import { ageFieldMs, directiveMs, instructionsOf, listMembers } from "../../sidecar/cache/directives.ts";
import { compileTrust } from "../../sidecar/filters/identify/client-address.ts";
import { isPlainPath, normalisePath, pathInterpretations } from "../../sidecar/http/path.ts";
import { parseAddress } from "../../sidecar/http/address.ts";
import { entityTags } from "../../sidecar/http/conditions.ts";
import { formatHttpDate, parseHttpDate } from "../../sidecar/http/date.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { formatContentRange, parseContentRange, parseRange } from "../../sidecar/http/range.ts";
import { parsePurgeTarget } from "../../sidecar/purge/api/conventions.ts";
import { parseVector } from "../../sidecar/purge/log/stamp.ts";
import { damagedField, effort } from "./damage.ts";

const holds = (inputs, check) =>
  fc.assert(
    fc.property(...inputs, (...given) => void check(...given)),
    effort(500),
  );

test("a Range gives each byte that it names once, and no other", () => {
  const ranges = damagedField("bytes=0-9", "bytes=-15", "bytes=20-", "bytes=30-39, 5-12,10-20,-3");
  holds([ranges, fc.nat(60)], (value, length) => {
    const choice = parseRange(value, length);
    if (choice === "ignore") return;
    const all = Array.from({ length }, (_, at) => at);
    const named = [...value.matchAll(/(\d*)-(\d*)/g)].flatMap(([, first, last]) =>
      all.filter((at) => (first ? at >= first && (!last || at <= last) : at >= length - last)),
    );
    const given =
      choice === "unsatisfiable"
        ? []
        : choice.flatMap(({ first, last }) => (expect(last).toBeLessThan(length), all.slice(first, last + 1)));
    expect(given.toSorted()).toEqual([...new Set(named)].toSorted());
  });
});

test("a Content-Range that is taken says what was written, and lies within its length", () => {
  holds([damagedField("bytes 0-9/10", "bytes 5-5/*", "bytes */70")], (value) => {
    const read = parseContentRange(value);
    if (!read) return;
    expect(formatContentRange(read)).toBe(value.toLowerCase().replace(/\b0+(?=\d)/g, ""));
    expect(!read.range || (read.range.first <= read.range.last && read.range.last < (read.length ?? Infinity))).toBe(
      true,
    );
  });
});

test("a date that is taken has the day and the time that were written", () => {
  const dates = ["Tue, 29 Feb 2000 08:49:37 GMT", "Sunday, 30-Nov-94 23:10:00 GMT", "Sun Nov  6 08:49:37 1994"];
  holds([damagedField(...dates)], (text) => {
    const ms = parseHttpDate(text, Date.UTC(2024, 0));
    if (ms === undefined || text.includes(":60")) return;
    const [, day, month, year, time] = formatHttpDate(ms).toLowerCase().split(" ");
    for (const part of [Number(day), month, year.slice(2), time]) expect(text.toLowerCase()).toContain(part);
  });
});

test("every lifetime is a whole, bounded number of milliseconds", () => {
  const value = damagedField(
    'max-age=60, private="a, b"',
    "max-age=5+30;spindrift, no-store",
    "s-maxage=9, max-age=1",
    "17",
  );
  holds([fc.constantFrom("Cache-Control", "CDN-Cache-Control", "Surrogate-Control", "Age"), value], (name, text) => {
    const fields = Fields.of({ [name]: text });
    const { directives } = instructionsOf(fields);
    for (const ms of [ageFieldMs(fields), ...directives.keys().map((key) => directiveMs(directives, key))]) {
      expect(Number.isInteger(ms) && ms >= 0 && ms <= 2 ** 31 * 1000).toBe(true);
    }
  });
});

test("splitting a list loses only its separators", () => {
  const bare = (text: string) => text.replace(/[\s,]/g, "");
  holds([damagedField('W/"a,b", "c"', 'no-cache="a\\", b", x', "gzip;q=0.5, br, *;q=0")], (value) => {
    for (const split of [listMembers, entityTags]) expect(bare(split(value).join(""))).toBe(bare(value));
    for (const { weight } of weightedList(value)) expect(weight >= 0 && weight <= 1).toBe(true);
  });
});

test("a list is split at the commas outside closed quotes", () => {
  holds([fc.string({ unit: fc.constantFrom(...'a,"\\ ') })], (value) => {
    const members = (value.match(/(?:"(?:[^"\\]|\\.)*"|[^,])+/g) ?? []).map((member) => member.trim());
    expect(listMembers(value)).toEqual(members.filter((member) => member !== ""));
  });
});

// These take milliseconds in one pass, and hours if the work grows with the square of the length.
test("millions of unclosed quotes, or of digits, are read to their end", () => {
  expect(listMembers(`${'\\"'.repeat(2_000_000)}, private`).at(-1)).toBe("private");
  expect(weightedList(`br;q=${"1".repeat(4_000_000)}x, gzip;q=.`).map(({ weight }) => weight)).toEqual([0, 0]);
  expect(parseVector(`${"a".repeat(4_000_000)},b.2`)).toEqual(new Map([["b", 2]]));
});

test("no neighbour hides a session cookie", () => {
  const neighbour = damagedField('a="b; c"', "theme=dark, x=%41");
  holds([neighbour, neighbour], (before, after) => {
    const field = `${before}; wiki_session=1; ${after}`;
    expect(possibleCookieNames(field)).toContain("wiki_session");
    expect(parseCookies(field)).toContainEqual({ name: "wiki_session", pair: "wiki_session=1" });
  });
});

test("nothing that a client writes before its proxy's entry changes who it is", () => {
  const read = compileTrust({ trustedProxies: ["10.0.0.0/8"] });
  const clientOf = (fields) => read(parseAddress("10.0.0.1"), Fields.of(fields)).client;
  const claims = [
    'for="[2001:db8::1]:80";proto=https',
    "10.0.0.2, ::ffff:10.0.0.3",
    "fe80::1%eth0",
    "::1.2.3.4",
    "1::5:1.2.3.4",
  ];
  holds([damagedField(...claims)], (claim) => {
    expect(clientOf({ "X-Forwarded-For": `${claim}, 192.0.2.7` }).text).toBe("192.0.2.7");
    expect(clientOf({ Forwarded: `${claim}, for=192.0.2.7` }).text).toBe("192.0.2.7");
    for (const client of [clientOf({ "X-Forwarded-For": claim }), clientOf({ Forwarded: claim })]) {
      expect(parseAddress(client.text)).toEqual(client);
    }
  });
});

test("a normal path has no dot segment, and a plain one has a single reading", () => {
  holds([damagedField("a/b/c.css", "a/../%2e%2E/b;x//c%2f", "caf%C3%A9/.\\..")], (rest) => {
    const raw = `/${rest}`;
    expect(normalisePath(raw)).toMatch(/^(?!.*(\/\/|\/\.\.?(\/|$)))\//s);
    expect([...pathInterpretations(raw)]).toContain(normalisePath(raw));
    if (isPlainPath(raw)) expect([...pathInterpretations(raw)]).toEqual([raw]);
  });
});

test("a purge by pattern names only tags that the pattern matches", () => {
  holds([damagedField("((^|,)cat_1(,|$))|((^|,)p\\-2(,|$))", "node:1|node_list")], (pattern) => {
    const naming = parsePurgeTarget("/", Fields.of({ "X-Magento-Tags-Pattern": pattern }));
    if (naming.scope === "unclear") return;
    expect(naming.scope).toBe("tag");
    for (const tag of naming.tags) expect(pattern.replaceAll("\\", "")).toContain(tag.replaceAll("\\", ""));
  });
});
