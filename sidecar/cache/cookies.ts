interface Cookie {
  name: string;
  /** `name=value`, as it was sent. */
  pair: string;
}

export function parseCookies(field: string | undefined): Cookie[] {
  const pairs = (field ?? "").split(";").map((pair) => pair.trim());
  return pairs.filter((pair) => pair !== "").map((pair) => ({ name: pair.split("=", 1)[0]!.trimEnd(), pair }));
}

/**
 * The names that an application might find in a Cookie field. Some split it at commas or spaces too, and PHP decodes
 * names and turns their dots into underscores, so a session must be recognised in each of those spellings.
 */
export function possibleCookieNames(field: string): string[] {
  const names = field.split(/[;,\s]+/).map((pair) => pair.split("=", 1)[0]!);
  const decoded = (name: string): string =>
    name.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))).replaceAll(".", "_");
  return [...names, ...names.filter((name) => /[%.]/.test(name)).map(decoded)];
}
