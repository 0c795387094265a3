import type { Fields } from "../../http/fields.ts";
import { splitTags } from "../tags.ts";

/** What a PURGE or BAN names. A URL or prefix is the request's target, or the start of it. */
export type PurgeTarget =
  | { scope: "url" | "prefix"; target: string }
  | { scope: "tag"; tags: string[] }
  | { scope: "everything" }
  | { scope: "unclear"; message: string };

const EVERYTHING = /^\^?\.[*+]\$?$/;
/** An expression that matches only itself. A bare dot counts as a dot, because senders do not escape theirs. */
const LITERAL = /^(?:[^\\^$*+?()[\]{}|]|\\[^0-9A-Za-z])+$/;
/** Magento's pattern for one tag. It must be a whole alternative, or adjoining text would become part of the tag. */
const MAGENTO_TAG = /(?<![^|\t ,])(?:\(\(\^\|,\)([^()]+)\(,\|\$\)\)|\(\^\|,\)([^()]+)\(,\|\$\))(?![^|\t ,])/g;

/** Fields that list tags as they are, and fields that give an expression for them. */
const TAG_LISTS = ["Surrogate-Key", "xkey", "xkey-purge", "xkey-softpurge"];
const TAG_PATTERNS = [
  "X-Magento-Tags-Pattern",
  "X-Cache-Tags-Pattern",
  "X-Cache-Tags",
  "Purge-Cache-Tags",
  "Cache-Tags",
];
/** Common in hand-written VCL. Purging the request's own URL in their place would report a purge that never was. */
const FOREIGN_PATTERNS = ["X-Ban-Url", "X-Ban-Host", "X-Url", "X-Purge-Regex", "X-Invalidate-Pattern"];

function unclear(message: string): PurgeTarget {
  return { scope: "unclear", message };
}

function literalOf(pattern: string): string | undefined {
  return LITERAL.test(pattern) ? pattern.replace(/\\(.)/g, "$1") : undefined;
}

function tagsInPattern(pattern: string): string[] | undefined {
  const choices = splitTags(pattern.replace(MAGENTO_TAG, "$1$2")).flatMap((choice) => choice.split("|"));
  const tags = choices.filter((choice) => choice !== "").map(literalOf);
  return tags.every((tag) => tag !== undefined) ? tags : undefined;
}

function readTags(headers: Fields): PurgeTarget | undefined {
  let tags: string[] = [];
  for (const name of [...TAG_LISTS, ...TAG_PATTERNS]) {
    const value = headers.get(name.toLowerCase());
    if (value === undefined) continue;
    const isPattern = TAG_PATTERNS.includes(name);
    if (isPattern && EVERYTHING.test(value)) return { scope: "everything" };
    const named = isPattern ? tagsInPattern(value) : splitTags(value);
    if (!named) return unclear(`The pattern in ${name} is not understood: give whole tags joined by |, or .* for all.`);
    if (named.length === 0) return unclear(`${name} names no tag.`);
    tags = tags.concat(named);
  }
  return tags.length > 0 ? { scope: "tag", tags: [...new Set(tags)] } : undefined;
}

function readPrefix(target: string): PurgeTarget {
  // A query's `?` is not escaped either.
  const prefix = target.endsWith(".*") ? literalOf(target.slice(0, -2).replace(/(?<!\\)\?/, "\\?")) : undefined;
  if (prefix !== undefined) return { scope: "prefix", target: prefix };
  return unclear("The pattern is not understood: with X-Purge-Method: regex, give a plain path followed by .*");
}

/** Reads the conventions of MediaWiki, WordPress, Magento, Drupal, Fastly and Varnish's xkey. */
export function parsePurgeTarget(target: string, headers: Fields): PurgeTarget {
  const foreign = FOREIGN_PATTERNS.find((name) => headers.has(name.toLowerCase()));
  if (foreign) return unclear(`The pattern in ${foreign} is not understood: name a URL, a prefix or tags.`);
  const tags = readTags(headers);
  if (tags) return tags;
  if (!target.startsWith("/")) return unclear("A purge names a path that starts with /.");
  switch (headers.get("x-purge-method")?.toLowerCase() ?? "default") {
    case "default":
    case "exact":
      return { scope: "url", target };
    case "regex":
      return readPrefix(target);
    case "tags":
      return unclear("X-Purge-Method: tags needs X-Cache-Tags-Pattern.");
    default:
      return unclear("X-Purge-Method is not understood: give default, regex or tags.");
  }
}

export function isSoft(headers: Fields): boolean {
  // Where hard and soft are mixed, hard is the safe reading.
  return headers.get("fastly-soft-purge") === "1" || (headers.has("xkey-softpurge") && !headers.has("xkey-purge"));
}
