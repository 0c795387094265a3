import { UNREAD } from "../files.ts";
import { type AclRule, fromNetwork, writeAccess } from "../match/access.ts";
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

function clientOf(text: string): RequestSet {
  if (text.toLowerCase() === "all") return ALL_REQUESTS;
  try {
    // Apache takes the first one to three bytes for a network.
    if (/^\d+(\.\d+){0,2}\.?$/.test(text)) return fromNetwork(text.split(".").filter(Boolean));
    return fromNetwork(text === "localhost" ? "127.0.0.1" : text);
  } catch (error) {
    if (!(error instanceof ImportError)) throw error;
    return unknown("a client is matched by its address, and not by its name or a variable");
  }
}

const clientsOf = (values: string[]): RequestSet => any(values.map(clientOf));

function byOrder(lines: Directive[]): RequestSet {
  const listed = (key: string): RequestSet =>
    clientsOf(lines.flatMap((line) => (line.key === key ? line.args.slice(1) : [])));
  const order = lines.findLast(({ key }) => key === "order")?.args.join("") ?? "deny,allow";
  const [allowed, notDenied] = [listed("allow"), not(listed("deny"))];
  return order.toLowerCase() === "deny,allow" ? any([notDenied, allowed]) : all([allowed, notDenied]);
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

/** Apache's two kinds of access control. A request must pass both, and within each the last section decides. */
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

const sectionsAround = ({ section, sections }: ApacheServer): Section[] =>
  [section.parent, section, ...sections].filter((one) => one !== undefined);

/** A directory origin would give away the source of what Apache ran. */
function scriptsOf(server: ApacheServer): AclRule {
  const everywhere = sectionsAround(server).flatMap(({ directives }) => directives);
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
  const unread = sectionsAround(server).filter(({ directives }) => directives.some(({ key }) => key === UNREAD));
  const matchesIn = (section: Section) => requestsIn(section, server).upper.map(({ match }) => match);
  const rules: AclRule[] = unread.map((section) => ({ allows: false, when: exactly(...matchesIn(section)) }));
  rules.push(...first, ...GUARDS.map((guard) => denials(server, guard)));
  if (servesFiles) rules.push(scriptsOf(server));
  writeAccess(site, rules, server.report);
}
