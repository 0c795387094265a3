import { type Include, type MalformedMarkup, readInclude } from "./tag.ts";

/** An element of ESI that Spindrift does not have. It stays in the text. */
interface UnsupportedElement {
  is: "unsupported";
  name: string;
}

type EsiToken = Buffer | Include | MalformedMarkup | UnsupportedElement;

export const MAX_TAG_BYTES = 8192;

const OPENERS = /<!--|<!\[CDATA\[|<\/?esi:/g;
const OPENERS_AND_CLOSER = /<!--|<!\[CDATA\[|<\/?esi:|-->/g;
const ELEMENTS = ["include", "remove", "comment"];
const DELIMITERS = ["<!--", "<![CDATA[", "<esi:", "</esi:"];
/** Matches a tag as far as it is well formed. An unclosed quote ends the match too. */
const TAG = /^<(\/?)esi:([\w-]*)((?:[^<>"']|"[^"]*"|'[^']*')*)(.?)/s;

/** A comment, CDATA section or `<esi:remove>`, in which markup is ignored up to a delimiter. */
interface OpaqueSection {
  until: string;
  isKept: boolean;
}

/** Where the end of `text` begins to spell one of the delimiters, and so must wait for what follows. */
function undecidedFrom(text: string, from: number, delimiters: string[]): number {
  const longest = Math.max(...delimiters.map(({ length }) => length));
  for (let at = Math.max(from, text.length - longest + 1); at < text.length; at++) {
    if (delimiters.some((delimiter) => delimiter.startsWith(text.slice(at)))) return at;
  }
  return text.length;
}

/**
 * Splits a template into text and includes as it arrives, and holds back at most one tag. The result does not depend on
 * where the chunks end. Written by hand: templates are bytes in any charset, which XML and HTML parsers would rewrite.
 */
export class EsiParser {
  #held: Buffer = Buffer.alloc(0);
  #section: OpaqueSection | undefined;
  #inEsiComment = false;

  /** With `isLast`, nothing is held back. */
  push(chunk: Buffer, isLast = false): EsiToken[] {
    const bytes = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    const scan = new Scan(bytes, isLast);
    while (this.#section ? this.#scanSection(scan, this.#section) : this.#scanText(scan));
    this.#held = Buffer.from(bytes.subarray(scan.at));
    if (isLast && this.#section?.isKept === false)
      scan.add({ is: "malformed", why: "an <esi:remove> is never closed" });
    return scan.finish();
  }

  /** Like the other steps, it returns false when it needs more input. */
  #scanSection(scan: Scan, { until, isKept }: OpaqueSection): boolean {
    const found = scan.text.indexOf(until, scan.at);
    const end = found < 0 ? scan.decidedEnd([until]) : found + until.length;
    if (isKept) scan.keep(end);
    else scan.skip(end);
    if (found >= 0) this.#section = undefined;
    return found >= 0;
  }

  #scanText(scan: Scan): boolean {
    const pattern = this.#inEsiComment ? OPENERS_AND_CLOSER : OPENERS;
    pattern.lastIndex = scan.at;
    const found = pattern.exec(scan.text);
    scan.keep(found?.index ?? scan.decidedEnd(this.#inEsiComment ? [...DELIMITERS, "-->"] : DELIMITERS));
    if (!found) return false;
    if (found[0] === "<!--") return this.#openComment(scan);
    if (found[0].endsWith("esi:")) return this.#scanTag(scan);
    if (found[0] === "-->") {
      this.#inEsiComment = false;
      scan.skip(scan.at + 3);
    } else this.#section = { until: "]]>", isKept: true };
    return true;
  }

  #openComment(scan: Scan): boolean {
    const start = scan.text.slice(scan.at, scan.at + 8);
    if (!scan.isLast && "<!--esi".startsWith(start)) return false;
    if (/^<!--esi(?![\w:])/.test(start) && !this.#inEsiComment) {
      this.#inEsiComment = true;
      scan.skip(scan.at + 7);
    } else {
      // To a browser `<!-->` is a whole comment, so its dashes count towards its end too.
      scan.keep(scan.at + 2);
      this.#section = { until: "-->", isKept: true };
    }
    return true;
  }

  #scanTag(scan: Scan): boolean {
    const window = scan.text.slice(scan.at, scan.at + MAX_TAG_BYTES);
    const [whole, slash, name = "", inside = "", last] = TAG.exec(window)!;
    const mayGoOn = last !== ">" && last !== "<" && window.length < MAX_TAG_BYTES;
    if (mayGoOn && !scan.isLast) return false;
    if (!ELEMENTS.includes(name)) {
      if (!slash) scan.add({ is: "unsupported", name: name.slice(0, 32) });
      scan.keep(scan.at + 1);
    } else if (last !== ">") {
      scan.add({ is: "malformed", why: `an <esi:${name}> has no end within ${MAX_TAG_BYTES} bytes` });
      scan.skip(scan.at + whole.length - (last ? 1 : 0));
    } else {
      scan.skip(scan.at + whole.length);
      if (!slash) this.#openElement(scan, name, inside);
    }
    return true;
  }

  #openElement(scan: Scan, name: string, inside: string): void {
    if (name === "include") scan.add(readInclude(inside));
    if (name === "remove" && !inside.endsWith("/")) this.#section = { until: "</esi:remove>", isKept: false };
  }
}

/** One pass over the bytes at hand. Kept text that lies together becomes one token. */
class Scan {
  readonly text: string;
  readonly isLast: boolean;
  at = 0;
  readonly #bytes: Buffer;
  readonly #tokens: EsiToken[] = [];
  #keptFrom = 0;

  constructor(bytes: Buffer, isLast: boolean) {
    [this.#bytes, this.text, this.isLast] = [bytes, bytes.toString("latin1"), isLast];
  }

  decidedEnd(delimiters: string[]): number {
    return this.isLast ? this.text.length : undecidedFrom(this.text, this.at, delimiters);
  }

  keep(end: number): void {
    this.at = end;
  }

  skip(end: number): void {
    if (this.at > this.#keptFrom) this.#tokens.push(this.#bytes.subarray(this.#keptFrom, this.at));
    this.at = this.#keptFrom = end;
  }

  add(token: EsiToken): void {
    this.skip(this.at);
    this.#tokens.push(token);
  }

  finish(): EsiToken[] {
    this.skip(this.at);
    return this.#tokens;
  }
}
