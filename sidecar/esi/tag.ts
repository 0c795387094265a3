export interface Include {
  is: "include";
  src: string;
  alt: string | undefined;
  /** Whether the page goes on if the include fails. Undefined if the tag has no `onerror`. */
  continues: boolean | undefined;
}

/** Markup that cannot be acted on. It counts as an include that failed. */
export interface MalformedMarkup {
  is: "malformed";
  why: string;
}

/** Text is one character a byte here, and `\s` would take the second byte of `à` for a space. */
const ATTRIBUTE = /[ \t\r\n]*([\w:.-]+)[ \t\r\n]*=[ \t\r\n]*(?:"([^"]*)"|'([^']*)')/gy;
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** Bytes beyond ASCII are escaped as they are, whatever the page's charset. */
function urlIn(value: string): string {
  return value
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
    .replace(/&(?:(amp|lt|gt|quot|apos)|#(\d{1,6}|x[0-9a-fA-F]{1,5}));/g, (_, name?: string, number?: string) =>
      name ? ENTITIES[name]! : String.fromCodePoint(Number(`0${number}`)),
    )
    .trim();
}

/** `inside` is what stands between `<esi:include` and `>`. */
export function readInclude(inside: string): Include | MalformedMarkup {
  const attributes = new Map<string, string>();
  let end = 0;
  for (const { 0: whole, 1: name = "", 2: double, 3: single } of inside.matchAll(ATTRIBUTE)) {
    if (attributes.has(name)) return { is: "malformed", why: "an <esi:include> has an attribute twice" };
    attributes.set(name, double ?? single!);
    end += whole.length;
  }
  if (!/^[ \t\r\n]*\/?$/.test(inside.slice(end))) {
    return { is: "malformed", why: 'an <esi:include> has an attribute that is not name="value"' };
  }
  const [src, alt] = [urlIn(attributes.get("src") ?? ""), urlIn(attributes.get("alt") ?? "")];
  if (src === "") return { is: "malformed", why: "an <esi:include> has no src" };
  const onerror = attributes.get("onerror");
  return { is: "include", src, alt: alt || undefined, continues: onerror ? onerror === "continue" : undefined };
}
