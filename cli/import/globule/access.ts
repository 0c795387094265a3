import { type Ruling, writeAccess } from "../match/access.ts";
import { all, ALWAYS, any, chosenBy, type Condition, exactly, NEVER, not, unknown } from "../match/condition.ts";
import { addressRange, networksOf } from "../match/ranges.ts";
import { type Directive, Unfit } from "../report.ts";
import type { Spec } from "../resources.ts";
import { byPrecedence, isPlace, placeOf } from "./places.ts";
import { descendantsOf, GAP, type Section } from "./read.ts";
import type { Server } from "./server.ts";

const SCRIPTS = ["*.php", "*.php/*", "*.phtml", "*.cgi", "*.cgi/*"];

function clientsOf(values: string[]): Condition {
  return any(
    values.map((text) => {
      if (text.toLowerCase() === "all") return ALWAYS;
      // Apache takes the first one to three bytes for a network.
      const bytes = /^\d+(\.\d+){0,2}\.?$/.test(text) ? text.split(".").filter(Boolean) : undefined;
      try {
        const network = bytes ? `${[...bytes, 0, 0, 0].slice(0, 4).join(".")}/${8 * bytes.length}` : text;
        return exactly({ from: networksOf([addressRange(network === "localhost" ? "127.0.0.1" : network)]) });
      } catch (error) {
        if (error instanceof Unfit)
          return unknown("a client is matched by its address, and not by its name or a variable");
        throw error;
      }
    }),
  );
}

function byOrder(lines: Directive[]): Condition {
  const listed = (key: string): Condition =>
    clientsOf(lines.flatMap((line) => (line.key === key ? line.args.slice(1) : [])));
  const order =
    lines
      .findLast(({ key }) => key === "order")
      ?.args.join("")
      .toLowerCase() ?? "deny,allow";
  return order === "deny,allow"
    ? any([not(listed("deny")), listed("allow")])
    : all([listed("allow"), not(listed("deny"))]);
}

function byRequire(lines: Directive[]): Condition {
  return any(
    lines.map(({ args: [kind = "", ...values] }) => {
      if (kind.toLowerCase() === "all") return values[0]?.toLowerCase() === "granted" ? ALWAYS : NEVER;
      if (kind.toLowerCase() === "local") return clientsOf(["127", "::1"]);
      if (kind.toLowerCase() === "ip") return clientsOf(values);
      return unknown("only Require all, ip and local are read; for a login, write an Authenticate rule");
    }),
  );
}

/** Apache's two ways to guard a place. A request must pass both, and within each the last section decides. */
const GUARDS: [names: string[], allowed: (lines: Directive[]) => Condition][] = [
  [["order", "allow", "deny"], byOrder],
  [["require"], byRequire],
];

/** Sections such as `<Limit>` and `<RequireAll>`, which change what the lines within them mean. */
function qualifiersOf(section: Section): Section[] {
  return section.sections
    .filter((inner) => !isPlace(inner) && inner.key !== "virtualhost")
    .flatMap((inner) => [inner, ...descendantsOf(inner)]);
}

function denials(server: Server, [names, allowed]: (typeof GUARDS)[number]): Ruling {
  const linesOf = ({ directives }: Section): Directive[] => directives.filter(({ key }) => names.includes(key));
  const rules = byPrecedence(server.sections.filter(isPlace)).flatMap((section) => {
    const [own, qualified] = [linesOf(section), qualifiersOf(section).flatMap(linesOf)];
    const place = placeOf(section, server);
    if (own.length + qualified.length === 0 || place.most.length === 0) return [];
    for (const line of [...own, ...qualified]) server.seen.add(line);
    const open = all([
      place,
      qualified.length > 0 ? unknown("rules within Limit or RequireAll are not read") : allowed(own),
    ]);
    const doubts = [...new Set([...open.doubts, ...place.doubts])];
    if (doubts.length > 0)
      server.report.note(
        qualified[0] ?? own.at(-1),
        "closed",
        `more is denied here than was, since ${doubts.join("; ")}`,
      );
    return [
      { says: false, when: open },
      { says: true, when: place },
    ];
  });
  const { most, doubts } = chosenBy(rules, false);
  const isReported = rules.some(({ when }) => when.doubts.length > 0);
  return { allows: false, when: { least: most, most, doubts: isReported ? [] : doubts } };
}

/** A directory origin would give away the source of what Apache ran. */
function scriptsOf(server: Server): Ruling {
  const everywhere = [server.section.parent, server.section, ...server.sections].flatMap(
    (section) => section?.directives ?? [],
  );
  const runs = ({ key, args }: Directive): boolean =>
    /^(addhandler|sethandler|scriptalias|action|globuledatabase)$/.test(key) ||
    (/^(addtype|loadmodule)$/.test(key) && /php|cgi/i.test(args.join(" ")));
  const lines = everywhere.filter(runs);
  if (lines.length === 0) return { allows: false, when: NEVER };
  server.report.note(
    lines[0],
    "closed",
    "a directory origin runs no scripts, so they are denied; put the application's server in origins, and remove that rule",
  );
  const paths = lines.flatMap(({ key, args: [first = "", ...rest] }) => {
    if (key === "scriptalias") return first.startsWith("/") ? [`${first}*`] : [];
    return /^add(type|handler)$/.test(key) ? rest.map((extension) => `*.${extension.replace(/^\./, "")}`) : [];
  });
  const handled = server.sections.filter(
    (section) => isPlace(section) && section.directives.some(({ key }) => key === "sethandler"),
  );
  const globs = exactly({ paths: [...SCRIPTS, ...paths.filter((path) => path.length <= 1024)] });
  const { most } = any([globs, ...handled.map((section) => placeOf(section, server))]);
  return { allows: false, when: { least: most, most, doubts: [] } };
}

/** `first` comes before Apache's own rules. */
export function writeApacheAccess(server: Server, site: Spec, servesFiles: boolean, first: Ruling[] = []): void {
  const gaps = [server.section.parent, server.section, ...server.sections].flatMap((section) =>
    section?.directives.some(({ key }) => key === GAP)
      ? [{ allows: false, when: exactly(...placeOf(section, server).most.map(({ match }) => match)) }]
      : [],
  );
  const rulings = [
    ...gaps,
    ...first,
    ...GUARDS.map((guard) => denials(server, guard)),
    ...(servesFiles ? [scriptsOf(server)] : []),
  ];
  writeAccess(site, rulings, server.report);
}
