import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { duration, durationMs, size, sizeBytes } from "../../crds/fields/units.ts";
import { readHtpasswd } from "../../crds/site/htpasswd.ts";
import { readSitemap } from "../../sidecar/warm/sitemap.ts";
import { formatMetadata, parseMetadata } from "../../sidecar/replication/backup/metadata.ts";
import { cuts, cutUp, damagedBytes, damagedText, effort } from "./damage.ts";

const URLS = Array.from({ length: 12 }, (_, index) => `https://example.org/café/${index}`);
const XML = `<?xml version="1.0" encoding="UTF-8"?>
<urlset><!-- a --><url><loc><![CDATA[${URLS[0]}]]></loc></url><url><loc>${URLS[1]}?a&amp;b&#50;</loc></url>
${URLS.slice(2, 5)
  .map((url) => `<url><loc>${url}</loc></url>`)
  .join("\r\n")}</urlset>`;

/** Which of two faults comes first may depend on the pieces. */
const outcomeOf = (chunks: Buffer[]) =>
  readSitemap(chunks).catch(({ message }) => (expect(message).toMatch(/^(it|its|line \d+|the URL) /), "refused"));

test("a damaged sitemap is read alike in any pieces, or is refused with a reason", async () => {
  const file = damagedBytes(XML, URLS.join("\r\n"), Buffer.from(`\ufeff${XML}`, "utf16le"));
  const holds = async (bytes, where) => expect(await outcomeOf(cutUp(bytes, where))).toEqual(await outcomeOf([bytes]));
  await fc.assert(
    fc.asyncProperty(file, cuts, async (...given) => void (await holds(...given))),
    effort(300),
  );
});

test("a damaged gzip never gives other URLs", async () => {
  const sound = await readSitemap([Buffer.from(XML)]);
  const holds = async (bytes, where) =>
    void expect([sound, "refused"]).toContainEqual(await outcomeOf(cutUp(bytes, where)));
  await fc.assert(fc.asyncProperty(damagedBytes(gzipSync(XML), gzipSync(gzipSync(XML))), cuts, holds), effort(80));
});

test("a damaged htpasswd file gives only hashes that stand behind their users, or a fault that quotes nothing", () => {
  const sound = readFileSync(join(import.meta.dirname, "../filters/users.htpasswd"), "utf8");
  const holds = (file: string) => {
    const users = readHtpasswd(file);
    if (typeof users === "string") return void expect(users).toMatch(/^(line \d+ of )?the htpasswd file [\w ,;:-]+$/);
    const lines = file
      .normalize()
      .split(/[\r\n]/)
      .map((line) => line.split(":", 2).map((part) => part.trim()));
    for (const [user, { text }] of users) {
      expect(lines).toContainEqual([user, text]);
      expect(text).toMatch(/^[!-~]{13,}$/);
    }
  };
  fc.assert(fc.property(damagedText(sound, ...sound.trim().split("\n")), holds), effort(1000));
});

test("a duration or a size that the schema takes is a number", () => {
  const holds = (text: string) => {
    expect(duration.safeParse(text).success ? durationMs(text) : 0).toBeGreaterThanOrEqual(0);
    expect(size.safeParse(text).success ? sizeBytes(text) : 0).toBeGreaterThanOrEqual(0);
  };
  const texts = damagedText("1h30m", "4 days 1.5 hours", "90ms", "256Mi", "8 MB", "1e3", "2.5 kilobytes", "7");
  fc.assert(fc.property(texts, holds), effort(2000));
});

test("a Backup's damaged label is itself or nothing", () => {
  const names = { key: "k", variant: "", url: "h/a", tags: ["t"], head: "A: b\r\n", notes: "", stamp: "1:0:" };
  const entry = { ...names, status: 200, requestedAtMs: 1, receivedAtMs: 2 };
  const body = { file: "0a.body", length: 3, crc: 4 };
  const label = { id: "a", url: "http://h/a", headers: "", isFile: false, entry, body };
  const holds = (line: string) => void expect(parseMetadata(line) ?? label).toEqual(label);
  fc.assert(fc.property(damagedText(formatMetadata(label)), holds), effort(500));
});
