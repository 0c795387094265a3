import { type Entry, SIZE_EXEMPT } from "../store/store.ts";

/** What an entry's fields do not say about it. Stored and sent to peers, so a member never changes its meaning. */
export interface EntryNotes {
  /** The request that fetched it had credentials. */
  authorized?: true;
  /** It set a cookie, which was stripped. */
  stripped?: true;
  /** The entry has no body of its own: that many bytes are in slices of that size. */
  sliced?: { length: number; sliceBytes: number };
  /** The entry is a 206 that cannot be joined with others, and this is the Range that it answered. */
  fragment?: string;
}

const NO_NOTES: EntryNotes = {};

export function writeNotes(notes: EntryNotes): string {
  const text = JSON.stringify(notes);
  return notes.sliced ? SIZE_EXEMPT + text : text === "{}" ? "" : text;
}

export function readNotes({ notes }: Pick<Entry, "notes">): EntryNotes {
  const start = notes.indexOf("{");
  return start < 0 ? NO_NOTES : (JSON.parse(notes.slice(start)) as EntryNotes);
}
