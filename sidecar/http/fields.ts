const SPACE = 0x20;
const TAB = 0x09;
const LOWER_CASE_BIT = 0x20;

function isBlank(code: number): boolean {
  return code === SPACE || code === TAB;
}

/** One of 30 bits, the same for a name in any case. */
function bloomBitOf(firstCode: number, length: number): number {
  return 1 << (((firstCode | LOWER_CASE_BIT) * 7 + length) % 30);
}

/**
 * An immutable list of header fields, held as it goes on the wire: `Name: value\r\n` lines, one character a byte.
 * A request's fields are then a slice of what was read, and a stored response's are ready to write. No library's
 * header class is fast enough for the hit path.
 *
 * Whoever makes one guarantees that names are tokens and values hold no CR, LF or NUL. Look-ups take lower-case names.
 */
export class Fields {
  static readonly none = new Fields("");

  readonly text: string;
  /** For each line: where it starts and where its colon is. Made by the first look-up. */
  #index: number[] | undefined;
  /** A Bloom filter of the names, which answers most look-ups of an absent one without a search. */
  #bloom = 0;

  constructor(text: string) {
    this.text = text;
  }

  /** From names and values in turn, as in Node's `rawHeaders`. */
  static fromRaw(raw: readonly string[]): Fields {
    let text = "";
    for (let i = 0; i < raw.length; i += 2) text += `${raw[i]}: ${raw[i + 1]}\r\n`;
    return new Fields(text);
  }

  static of(values: Record<string, string | number | undefined>): Fields {
    let text = "";
    for (const name in values) if (values[name] !== undefined) text += `${name}: ${values[name]}\r\n`;
    return new Fields(text);
  }

  has(name: string): boolean {
    return this.#find(name, 0) >= 0;
  }

  /** The field's lines, joined as RFC 9110 §5.3 allows. Use {@link all} for Set-Cookie. */
  get(name: string): string | undefined {
    let line = this.#find(name, 0);
    if (line < 0) return undefined;
    let value = this.#value(line);
    while ((line = this.#find(name, line + 2)) >= 0) value += (name === "cookie" ? "; " : ", ") + this.#value(line);
    return value;
  }

  all(name: string): string[] {
    const values: string[] = [];
    for (let line = this.#find(name, 0); line >= 0; line = this.#find(name, line + 2)) values.push(this.#value(line));
    return values;
  }

  /** Names, as they were spelt, and values in turn. */
  toRaw(): string[] {
    const index = this.#lines();
    const raw: string[] = [];
    for (let line = 0; line < index.length; line += 2) {
      raw.push(this.text.slice(index[line], index[line + 1]), this.#value(line));
    }
    return raw;
  }

  /** The distinct names, in lower case. */
  names(): Set<string> {
    const index = this.#lines();
    const names = new Set<string>();
    for (let line = 0; line < index.length; line += 2) names.add(this.#name(line));
    return names;
  }

  append(name: string, value: string | number): Fields {
    return new Fields(`${this.text}${name}: ${value}\r\n`);
  }

  /** Replaces every line of that name, in whatever case it is given. */
  set(name: string, value: string | number): Fields {
    return this.without([name.toLowerCase()]).append(name, value);
  }

  concat(more: Fields): Fields {
    return new Fields(this.text + more.text);
  }

  without(names: readonly string[]): Fields {
    const present = names.filter((name) => this.has(name));
    return present.length === 0 ? this : this.filter((name) => !present.includes(name));
  }

  filter(keep: (lowerCaseName: string) => boolean): Fields {
    const index = this.#lines();
    let text = "";
    let keptFrom = 0;
    for (let line = 0; line < index.length; line += 2) {
      if (keep(this.#name(line))) continue;
      text += this.text.slice(keptFrom, index[line]);
      keptFrom = index[line + 2] ?? this.text.length;
    }
    return keptFrom === 0 ? this : new Fields(text + this.text.slice(keptFrom));
  }

  #lines(): number[] {
    if (this.#index) return this.#index;
    const { text } = this;
    const index: number[] = [];
    for (let start = 0; start < text.length;) {
      const colon = text.indexOf(":", start);
      index.push(start, colon);
      this.#bloom |= bloomBitOf(text.charCodeAt(start), colon - start);
      start = text.indexOf("\n", colon) + 1 || text.length;
    }
    return (this.#index = index);
  }

  #find(name: string, from: number): number {
    const index = this.#lines();
    if ((this.#bloom & bloomBitOf(name.charCodeAt(0), name.length)) === 0) return -1;
    for (let line = from; line < index.length; line += 2) {
      const start = index[line]!;
      if (index[line + 1]! - start === name.length && this.#hasNameAt(start, name)) return line;
    }
    return -1;
  }

  #hasNameAt(start: number, name: string): boolean {
    for (let i = 0; i < name.length; i++) {
      const code = this.text.charCodeAt(start + i);
      if ((code >= 0x41 && code <= 0x5a ? code | LOWER_CASE_BIT : code) !== name.charCodeAt(i)) return false;
    }
    return true;
  }

  #name(line: number): string {
    const index = this.#lines();
    return this.text.slice(index[line], index[line + 1]).toLowerCase();
  }

  #value(line: number): string {
    const index = this.#lines();
    let start = index[line + 1]! + 1;
    let end = (index[line + 2] ?? this.text.length) - 2;
    while (start < end && isBlank(this.text.charCodeAt(start))) start++;
    while (end > start && isBlank(this.text.charCodeAt(end - 1))) end--;
    return this.text.slice(start, end);
  }
}
