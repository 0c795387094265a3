/** Copies a one-byte string. V8 keeps alive whatever a string was joined from or cut from, and the copy has no such ties. */
export function flatten(text: string): string {
  return Buffer.from(text, "latin1").toString("latin1");
}
