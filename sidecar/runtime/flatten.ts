/** Matches a character that makes V8 store its string with two bytes for each. */
export const TWO_BYTE_CHARACTER = /[^\0-\xff]/;

/** Copies a string. V8 keeps alive whatever a string was joined from or cut from, and the copy has no such ties. */
export function flatten(text: string): string {
  if (text === "") return "";
  const encoding = TWO_BYTE_CHARACTER.test(text) ? "utf16le" : "latin1";
  return Buffer.from(text, encoding).toString(encoding);
}
