import sax from "sax";
import { type Chunks, decodeSitemap } from "./text.ts";

/** The limits of the sitemaps.org protocol, for one file. */
const MAX_BYTES = 50 * 2 ** 20;
const MAX_URLS = 50_000;
const MAX_URL_LENGTH = 2048;
/** A file's URLs are held in memory together. */
const MAX_TOTAL_LENGTH = 16 * 2 ** 20;
const MAX_DEPTH = 32;
/** The most text that is kept for one URL, with the white space around it. */
const MAX_TEXT_LENGTH = 4 * MAX_URL_LENGTH;

export interface Sitemap {
  /** An index lists other sitemaps. */
  lists: "pages" | "sitemaps";
  /** The URLs as they are written, which need not be valid. */
  urls: string[];
}

interface Parser {
  write(text: string): void;
  end(): Sitemap["lists"];
}

function parseXml(add: (url: string, line: number) => void): Parser {
  const parser = sax.parser(true);
  const path: string[] = [];
  let root: { lists: Sitemap["lists"]; location: string } | undefined;
  let text: string | undefined;

  function rootOf(name: string): typeof root {
    const [, prefix = "", local] = /^(.*:)?(urlset|sitemapindex)$/.exec(name) ?? [];
    if (!local) throw new Error(`it starts with <${name.slice(0, 40)}>, not <urlset> or <sitemapindex>`);
    const isIndex = local === "sitemapindex";
    const location = [name, prefix + (isIndex ? "sitemap" : "url"), `${prefix}loc`].join(" ");
    return { lists: isIndex ? "sitemaps" : "pages", location };
  }

  Object.assign(parser, {
    onerror({ message }: Error) {
      const remedy = /entity/i.test(message) ? "; write & as &amp;" : "";
      throw new Error(`line ${parser.line + 1} is not valid XML: ${message.split("\n")[0]}${remedy}`);
    },
    onopentag({ name }: sax.Tag) {
      root ??= rootOf(name);
      if (path.push(name) > MAX_DEPTH) throw new Error(`line ${parser.line + 1} is nested too deeply`);
      if (path.length === 3 && path.join(" ") === root!.location) text = "";
    },
    ontext(more: string) {
      if (text !== undefined) text = (text + more).trimStart().slice(0, MAX_TEXT_LENGTH);
    },
    oncdata: (more: string) => parser.ontext(more),
    onclosetag() {
      if (text !== undefined) add(text, parser.line + 1);
      text = undefined;
      path.pop();
    },
  });

  return {
    write: (more) => void parser.write(more),
    end() {
      parser.close();
      if (!root) throw new Error("it has no <urlset> or <sitemapindex>");
      return root.lists;
    },
  };
}

function parseLines(add: (url: string, line: number) => void): Parser {
  let [rest, number] = ["", 0];
  function write(more: string): void {
    const lines = (rest + more).split(/\r\n|\r(?!$)|\n/);
    rest = lines.pop()!.slice(0, MAX_TEXT_LENGTH);
    for (const line of lines) {
      number++;
      if (!/^\s*(https?:\/\/|$)/i.test(line)) throw new Error(`it is not XML, and line ${number} is not a URL`);
      add(line, number);
    }
  }
  return {
    write,
    end() {
      write("\n");
      return "pages";
    },
  };
}

/** Reads a sitemap or an index, as XML or as one URL a line, gzipped or not. An error says what is wrong with "it". */
export async function readSitemap(chunks: Chunks): Promise<Sitemap> {
  const urls: string[] = [];
  let totalLength = 0;
  function add(text: string, line: number): void {
    const url = text.trim();
    if (url.length > MAX_URL_LENGTH) throw new Error(`the URL on line ${line} is over ${MAX_URL_LENGTH} characters`);
    // The copy lets go of the piece of the file that the text was cut from.
    if (url !== "") urls.push(Buffer.from(url).toString());
    if (urls.length > MAX_URLS || (totalLength += url.length) > MAX_TOTAL_LENGTH) {
      throw new Error(`it has over ${MAX_URLS} URLs, or over 16Mi of them; split it, and list the parts in an index`);
    }
  }

  let parser: Parser | undefined;
  for await (const text of decodeSitemap(chunks, MAX_BYTES)) {
    const first = parser ? undefined : /\S/.exec(text)?.[0];
    if (first) parser = first === "<" ? parseXml(add) : parseLines(add);
    parser?.write(text);
  }
  if (!parser) throw new Error("it is empty");
  return { lists: parser.end(), urls };
}
