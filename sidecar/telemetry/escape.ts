// Each of these takes text of one character a byte, as it came off the wire, and gives printable ASCII.

const NEEDS_ESCAPE = /[^ !#-[\]-~]/;

function hex(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).toUpperCase().padStart(digits, "0");
}

/** The inside of a JSON string. Bytes are read as UTF-8. */
export function inJson(bytes: string): string {
  if (!NEEDS_ESCAPE.test(bytes)) return bytes;
  const json = JSON.stringify(Buffer.from(bytes, "latin1").toString());
  return json.slice(1, -1).replace(/[^ -~]/g, (character) => `\\u${hex(character, 4)}`);
}

/** What stands between quotes, as nginx writes it. */
export function inQuotes(bytes: string): string {
  return NEEDS_ESCAPE.test(bytes) ? bytes.replace(/[^ !#-[\]-~]/g, (byte) => `\\x${hex(byte, 2)}`) : bytes;
}

/** One word of a line whose fields are parted by spaces, as Squid writes it. A dash stands for nothing. */
export function asWord(bytes: string | undefined): string {
  return bytes ? bytes.replace(/[^!#-Z^-~]/g, (byte) => `%${hex(byte, 2)}`) : "-";
}
