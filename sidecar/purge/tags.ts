import type { Fields } from "../http/fields.ts";

/** The response fields that declare tags, in lower case. They are for the cache alone and never reach a client. */
export const TAG_FIELDS: readonly string[] = [
  "surrogate-key",
  "xkey",
  "cache-tags",
  "purge-cache-tags",
  "x-cache-tags",
  "x-magento-tags",
];

const NO_TAGS: readonly string[] = [];

/** Every convention separates tags by spaces, commas or both. */
export function splitTags(list: string): string[] {
  return list.split(/[ \t,]+/).filter((tag) => tag !== "");
}

export function tagsOf(headers: Fields): readonly string[] {
  if (!TAG_FIELDS.some((name) => headers.has(name))) return NO_TAGS;
  return [...new Set(TAG_FIELDS.flatMap((name) => headers.all(name)).flatMap(splitTags))];
}
