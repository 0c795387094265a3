import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { readSitemap } from "../../sidecar/warm/sitemap.ts";

const URLS = ["https://example.org/?a=1&b=2", "https://example.org/café"];
const XML = `<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="urn:image">
  <!-- <url><loc>https://example.org/old</loc></url> -->
  <url><loc>https://example.org/?a=1&amp;b=&#50;</loc><lastmod>2024-01-02</lastmod></url>
  <url>
    <image:image><image:loc>https://example.org/a.png</image:loc></image:image>
    <loc>
      <![CDATA[https://example.org/café]]>
    </loc>
  </url>
</urlset>
`;
const utf16 = (text: string) => Buffer.from(text, "utf16le");

test.each([
  ["XML", XML],
  ["a byte-order mark and a blank line", `\ufeff\n${XML}`],
  ["a namespace prefix", XML.replace(/<(\/?)(urlset|url|loc)\b/g, "<$1s:$2")],
  ["gzip", gzipSync(XML)],
  ["gzip twice", gzipSync(gzipSync(XML))],
  ["UTF-16", utf16(`\ufeff${XML}`)],
  ["big-endian UTF-16 with no mark", utf16(XML).swap16()],
  ["UTF-8 that claims to be UTF-16", XML.replace("UTF-8", "utf-16")],
  ["a declared code page", Buffer.from(XML.replace("UTF-8", "ISO-8859-1"), "latin1")],
  ["lines of text", `\ufeff${URLS.join("\r\n\r\n")} `],
])("a sitemap is read from %s, whole or a byte at a time", async (_, file) => {
  const bytes = Buffer.from(file);
  expect(await readSitemap([bytes])).toEqual({ lists: "pages", urls: URLS });
  expect(await readSitemap(Array.from(bytes, (byte) => Buffer.of(byte)))).toEqual({ lists: "pages", urls: URLS });
});

test("an index lists sitemaps", async () => {
  const index = "<sitemapindex><sitemap><loc>https://example.org/1.xml</loc></sitemap></sitemapindex>";
  expect(await readSitemap([Buffer.from(index)])).toEqual({ lists: "sitemaps", urls: ["https://example.org/1.xml"] });
});

test.each([
  [" \n", "it is empty"],
  ["<!DOCTYPE html><html>", "it starts with <html>"],
  ['{"urls": []}', "it is not XML, and line 1 is not a URL"],
  [XML.replace("&amp;", "&"), /^line 4 is not valid XML: .*write & as &amp;/],
  [XML.slice(0, -12), "Unclosed root tag"],
  ['<!DOCTYPE urlset [<!ENTITY a "text">]><urlset><url><loc>&a;</loc></url></urlset>', "Invalid character entity"],
  [Buffer.from(XML, "latin1"), "it is not valid utf-8"],
  [gzipSync(XML).subarray(0, -20), "its gzip is damaged"],
  [`<urlset>${"<a>".repeat(100)}`, "nested too deeply"],
  [`https://example.org/${"a".repeat(100_000)}`, "the URL on line 1 is over 2048 characters"],
  ["http://a/\n".repeat(50_001), "it has over 50000 URLs"],
  [gzipSync(Buffer.alloc(51 * 2 ** 20, " "), { level: 1 }), "it is larger than 50Mi"],
])("bad sitemap %# is refused with its cause", async (file, message) => {
  await expect(readSitemap([Buffer.from(file)])).rejects.toThrow(message);
});
