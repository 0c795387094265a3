import { Fields } from "../http/fields.ts";
import { weightedList } from "./coding.ts";
import { listMembers } from "./directives.ts";
import { digestOf } from "./key.ts";
import { fillField, type Lookup } from "./lookup.ts";

/** The request fields that chose a stored response, each with its normalised value, or null where it was absent. */
export type VarySelection = readonly (readonly [name: string, value: string | null])[];

const NO_SELECTION: VarySelection = [];
const CREDENTIALS = new Set(["cookie", "authorization"]);
const WEIGHTED = new Set(["accept-encoding", "accept-language", "accept-charset"]);
const MAX_PLAIN_VALUE_LENGTH = 64;
const DIGEST = /^[\w-]{43}$/;

/** RFC 9111 §4.1 allows changes that keep a field's meaning. */
function normalise(name: string, value: string): string {
  if (CREDENTIALS.has(name)) return digestOf(value);
  const members = WEIGHTED.has(name)
    ? weightedList(value)
        .map((member) => `${member.name};${member.weight}`)
        .sort()
    : listMembers(value);
  const text = members.join();
  return text.length > MAX_PLAIN_VALUE_LENGTH ? digestOf(text) : text;
}

function selectingValue(lookup: Lookup, name: string): string | null {
  const value = fillField(lookup, name);
  return value === undefined ? null : normalise(name, value);
}

/** The `variant` of the entry that this request would fill, if its response varies by these fields. */
export function variantOf(names: readonly string[], lookup: Lookup): string {
  if (names.length === 0) return "";
  return JSON.stringify([...new Set(names)].sort().map((name) => [name, selectingValue(lookup, name)]));
}

/** Parses an entry's `variant`. That of a fragment also holds its range, after a line break. */
export function selectionOf(variant: string): VarySelection {
  return variant.startsWith("[") ? (JSON.parse(variant.split("\n", 1)[0]!) as VarySelection) : NO_SELECTION;
}

/** Request fields that would choose the same response again. Undefined where only a digest of one was kept. */
export function fieldsSelecting(selection: VarySelection): Fields | undefined {
  let fields = Fields.none;
  for (const [name, value] of selection) {
    if (value === null) continue;
    if (DIGEST.test(value)) return undefined;
    fields = fields.append(name, WEIGHTED.has(name) ? value.replaceAll(";", ";q=") : value);
  }
  return fields;
}

/** An origin that has the very language that the client wants most would choose it again. */
function hasFirstChoice(lookup: Lookup, head: string): boolean {
  const [first, second] = weightedList(fillField(lookup, "accept-language")).sort((a, b) => b.weight - a.weight);
  const isClear = first !== undefined && first.weight > (second?.weight ?? 0);
  return isClear && new Fields(head).get("content-language")?.toLowerCase() === first.name;
}

/** Whether the response that `selection` chose, whose fields are `head`, answers this request too. */
export function selects(selection: VarySelection, head: string, lookup: Lookup): boolean {
  for (const [name, value] of selection) {
    if (selectingValue(lookup, name) === value) continue;
    if (name !== "accept-language" || !hasFirstChoice(lookup, head)) return false;
  }
  return true;
}
