import { isUtf8 } from "node:buffer";

export type Decoded = { text: string } | { line: number; message: string };

function fromUtf32(bytes: Buffer, littleEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    text += point <= 0x10ffff ? String.fromCodePoint(point) : "\0";
  }
  return text;
}

/** YAML 1.2 §5.2: a byte-order mark, or the zero bytes around a first character in ASCII, tell the encoding. */
function fromWideEncoding(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 4).toString("hex");
  if (/^(0000feff|000000..)/.test(start)) return fromUtf32(bytes, false);
  if (/^(fffe0000|..000000)/.test(start)) return fromUtf32(bytes, true);
  if (/^(feff|00..)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  return undefined;
}

/** A file's text with `\n` for line ends. A legacy code page is refused, since nothing says which one it is. */
export function decodeText(bytes: Buffer): Decoded {
  const wide = fromWideEncoding(bytes);
  // Files that were joined with `cat` have marks in the middle, and DOS tools end a file with Ctrl-Z.
  const text = (wide ?? bytes.toString("utf8")).replace(/\r\n?/g, "\n").replace(/^\uFEFF+|\x1a$/gm, "");
  const lineOf = (character: string): number => text.slice(0, text.indexOf(character)).split("\n").length;
  if (text.includes("\0")) return { line: lineOf("\0"), message: "this is not a text file; give YAML or JSON" };
  if (wide === undefined && !isUtf8(bytes)) {
    return { line: lineOf("\uFFFD"), message: "this line is not UTF-8; save the file as UTF-8" };
  }
  return { text };
}
