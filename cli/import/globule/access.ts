import { UNREAD } from "../files.ts";
import { type AclRule, writeAccess } from "../match/access.ts";
import { addressRange, networksOf } from "../match/ranges.ts";
import {
  all,
  ALL_REQUESTS,
  any,
  chosenBy,
  exactly,
  NO_REQUESTS,
  not,
  type RequestSet,
  unknown,
} from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import { descendantsOf, type Section } from "./read.ts";
import { byPrecedence, isScoped, requestsIn } from "./sections.ts";
import type { ApacheServer } from "./server.ts";

const SCRIPTS = ["*.php", "*.php/*", "*.phtml", "*.cgi", "*.cgi/*"];

function clientsOf(values: string[]): RequestSet {
  return any(
    values.map((text) => {
      if (text.toLowerCase() === "all") return ALL_REQUESTS;
      // Apache takes the first one to three bytes for a network.
      const bytes = /^\d+(\.\d+){0,2}\.?$/.test(text) ? text.split(".").filter(Boolean) : undefined;
      try {
        const network = bytes ? `${[...bytes, 0, 0, 0].slice(0, 4).join(".")}/${8 * bytes.length}` : text;
        return exactly({ from: networksOf([addressRange(network === "localhost" ? "127.0.0.1" : network)]) });
      } catch (error) {
        if (error instanceof ImportError)
          return unknown("a client is matched by its address, and not by its name or a variable");
        throw error;
      }
    }),
  );
}

function byOrder(lines: Directive[]): RequestSet {
  const listed = (key: string): RequestSet =>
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

function byRequire(lines: Directive[]): RequestSet {
  return any(
    lines.map(({ args: [kind = "", ...values] }) => {
      if (kind.toLowerCase() === "all") return values[0]?.toLowerCase() === "granted" ? ALL_REQUESTS : NO_REQUESTS;
      if (kind.toLowerCase() === "local") return clientsOf(["127", "::1"]);
      if (kind.toLowerCase() === "ip") return clientsOf(values);
      return unknown("only Require all, ip and local are read; for a login, write an Authenticate rule");
    }),
  );
}

/** Apache's two ways to guard a place. A request must pass both, and within each the last section decides. */
const GUARDS: [names: string[], allowed: (lines: Directive[]) => RequestSet][] = [
  [["order", "allow", "deny"], byOrder],
  [["require"], byRequire],
];

/** Sections such as `<Limit>` and `<RequireAll>`, which change what the lines within them mean. */
function qualifiersOf(section: Section): Section[] {
  return section.sections
    .filter((inner) => !isScoped(inner) && inner.key !== "virtualhost")
    .flatMap((inner) => [inner, ...descendantsOf(inner)]);
}

function denials(server: ApacheServer, [names, allowed]: (typeof GUARDS)[number]): AclRule {
  const linesOf = ({ directives }: Section): Directive[] => directives.filter(({ key }) => names.includes(key));
  const rules = byPrecedence(server.sections.filter(isScoped)).flatMap((section) => {
    const [own, qualified] = [linesOf(section), qualifiersOf(section).flatMap(linesOf)];
    const scope = requestsIn(section, server);
    if (own.length + qualified.length === 0 || scope.upper.length === 0) return [];
    for (const line of [...own, ...qualified]) server.seen.add(line);
    const open = all([
      scope,
      qualified.length > 0 ? unknown("rules within Limit or RequireAll are not read") : allowed(own),
    ]);
    const caveats = [...new Set([...open.caveats, ...scope.caveats])];
    if (caveats.length > 0)
      server.report.closed(qualified[0] ?? own.at(-1), `more is denied here than was, since ${caveats.join("; ")}`);
    return [
      { result: false, when: open },
      { result: true, when: scope },
    ];
  });
  const { upper, caveats } = chosenBy(rules, false);
  const isReported = rules.some(({ when }) => when.caveats.length > 0);
  return { allows: false, when: { lower: upper, upper, caveats: isReported ? [] : caveats } };
}

/** A directory origin would give away the source of what Apache ran. */
function scriptsOf(server: ApacheServer): AclRule {
  const everywhere = [server.section.parent, server.section, ...server.sections].flatMap(
    (section) => section?.directives ?? [],
  );
  const runs = ({ key, args }: Directive): boolean =>
    /^(addhandler|sethandler|scriptalias|action|globuledatabase)$/.test(key) ||
    (/^(addtype|loadmodule)$/.test(key) && /php|cgi/i.test(args.join(" ")));
  const lines = everywhere.filter(runs);
  if (lines.length === 0) return { allows: false, when: NO_REQUESTS };
  server.report.closed(
    lines[0],
    "a directory origin runs no scripts, so they are denied; put the application's server in origins, and remove that rule",
  );
  const paths = lines.flatMap(({ key, args: [first = "", ...rest] }) => {
    if (key === "scriptalias") return first.startsWith("/") ? [`${first}*`] : [];
    return /^add(type|handler)$/.test(key) ? rest.map((extension) => `*.${extension.replace(/^\./, "")}`) : [];
  });
  const handled = server.sections.filter(
    (section) => isScoped(section) && section.directives.some(({ key }) => key === "sethandler"),
  );
  const globs = exactly({ paths: [...SCRIPTS, ...paths.filter((path) => path.length <= 1024)] });
  const { upper } = any([globs, ...handled.map((section) => requestsIn(section, server))]);
  return { allows: false, when: { lower: upper, upper, caveats: [] } };
}

/** `first` comes before Apache's own rules. */
export function writeApacheAccess(
  server: ApacheServer,
  site: SpecBuilder,
  servesFiles: boolean,
  first: AclRule[] = [],
): void {
  const gaps = [server.section.parent, server.section, ...server.sections].flatMap((section) =>
    section?.directives.some(({ key }) => key === UNREAD)
      ? [{ allows: false, when: exactly(...requestsIn(section, server).upper.map(({ match }) => match)) }]
      : [],
  );
  const rules = [
    ...gaps,
    ...first,
    ...GUARDS.map((guard) => denials(server, guard)),
    ...(servesFiles ? [scriptsOf(server)] : []),
  ];
  writeAccess(site, rules, server.report);
}
