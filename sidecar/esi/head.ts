import { formatHttpDate } from "../http/date.ts";
import type { Fields } from "../http/fields.ts";
import type { PageCacheability } from "./cacheability.ts";

/** They describe the template's bytes, or when those were made. */
const OF_THE_TEMPLATE = [
  "etag",
  "last-modified",
  "accept-ranges",
  "content-encoding",
  "content-range",
  "content-md5",
  "content-digest",
  "repr-digest",
  "digest",
];
const FOR_CACHES = ["cache-control", "cdn-cache-control", "expires", "age", "date"];

export interface PageHead {
  sharing: PageCacheability;
  /** The whole page is known, and had no includes. It then lives as its template does. */
  standsAlone: boolean;
  mayCompress: boolean;
  nowMs: number;
}

/** The fields of an assembled page with no coding, from those of its template. */
export function pageFields(template: Fields, { sharing, standsAlone, mayCompress, nowMs }: PageHead): Fields {
  let fields = template.without([...OF_THE_TEMPLATE, "vary", ...(standsAlone ? [] : FOR_CACHES)]);
  if (!standsAlone) fields = fields.append("Cache-Control", sharing.cacheControl);
  if (!fields.has("date")) fields = fields.append("Date", formatHttpDate(nowMs));
  const vary = [...sharing.vary, ...(mayCompress ? ["Accept-Encoding"] : [])];
  return vary.length > 0 ? fields.append("Vary", vary.join(", ")) : fields;
}
