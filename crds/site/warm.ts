import { z } from "zod";
import { headerValue, token, urlMatching } from "../fields/network.ts";
import { integer, nonEmptyList } from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";

export const sitemapUrl = urlMatching(
  /^https?:\/\/[^/?#@\s]+\/[^#\s]*$/,
  "write a whole URL, such as https://example.org/sitemap.xml",
);

const interval = durationIn({ min: "10s" }, "the interval is at least 10s");

export const warm = z
  .strictObject({
    sitemaps: nonEmptyList(sitemapUrl, 32).describe(
      "URLs of this site's sitemaps or sitemap indexes. They are fetched through the site, as its pages are.",
    ),
    interval: interval.default("1h").describe("The pause between two passes. With `never`, a pass is not repeated."),
    rate: z
      .number()
      .min(0.01)
      .max(10_000)
      .default(10)
      .describe("The most pages a second that the origins are asked for."),
    concurrency: integer(1, 64).default(2).describe("The most pages that are fetched at once."),
    maxUrls: integer(1, 10_000_000).default(50_000).describe("A pass ends after this many URLs."),
    headers: z
      .record(token, headerValue)
      .meta({ maxProperties: 32 })
      .optional()
      .describe("Request headers that choose the variant to warm. They replace the defaults of the same name."),
  })
  .optional()
  .describe("Fills the pool with the pages that sitemaps list. Absent: only clients cause fills.");
export type WarmSettings = NonNullable<z.infer<typeof warm>>;
