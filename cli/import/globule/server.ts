import { httpUrl } from "../../../crds/fields/network.ts";
import { parsePort } from "../amounts.ts";
import { type ArgumentReader, ConfigBlock, type ImportJob, type Sourced } from "../directives.ts";
import { isHost } from "../match/patterns.ts";
import { type Directive, ImportError } from "../report.ts";
import { slug } from "../resources.ts";
import { descendantsOf, type Section } from "./read.ts";

const DEFAULT_DOCUMENT_ROOT = "/usr/local/apache2/htdocs";

/** The main server, or a virtual host. */
export interface ApacheServer extends ImportJob {
  section: Section;
  /** Its own sections and the main server's, in the order in which Apache applies them. */
  sections: Section[];
  host: string | undefined;
  aliases: string[];
  port: number;
  documentRoot: string;
  /** The directives that hold in a section: its own, and those of the sections around it. */
  within(section: Section): ConfigBlock;
  /** Every directive that an import has looked at. */
  seen: Set<Directive>;
}

export function parseUrl(text = ""): URL {
  const url = text.replace(/^https?:/i, (scheme) => scheme.toLowerCase());
  if (!httpUrl.safeParse(url).success) throw new ImportError("it gives no URL such as http://host/path/");
  return new URL(url);
}

export function siteName({ name, aliases, host }: ApacheServer): string {
  return name ?? slug(aliases[0] ?? host ?? "", "site");
}

/** A home and its remote are imported apart, so each works out the remote's name from the remote's URL. */
export function remoteName({ hostname, port, pathname }: URL): string {
  const name = `${hostname}-${port}-${pathname}`
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 56)
    .replace(/^-|-$/g, "");
  return name === "" || name === "home" ? "remote" : name;
}

/** A `<Location>`'s path with a slash at its end, or else the root. */
export function sectionPath({ key, args: [path = "/"] }: Section): string {
  return key === "location" && path.startsWith("/") ? path.replace(/\/*$/, "/") : "/";
}

/** Globule puts a remote's path in place of the exported one. Spindrift puts a prefix before the whole path. */
export const remotePrefix = (path: string, exported: string): string =>
  path.slice(0, path.endsWith(exported) ? -exported.length : -1);

export function reportMovedPath({ report }: ApacheServer, source: Directive, path: string, exported: string): void {
  const reason = `a path keeps its start at a remote, so clients find ${exported} at ${path.slice(0, -1)}${exported}`;
  if (!path.endsWith(exported)) report.changed(source, reason);
}

class TrackedBlock extends ConfigBlock {
  seen = new Set<Directive>();

  override all(...names: string[]): Directive[] {
    const found = super.all(...names);
    for (const directive of found) this.seen.add(directive);
    return found;
  }

  /** An inner section overrides an outer one, which still counts elsewhere. */
  override last<Value>(names: string, read: ArgumentReader<Value>): Required<Sourced<Value>> | undefined {
    return this.each(names, read).at(-1);
  }
}

function hostOf(text: string): { host: string; port: number | undefined } {
  const [, host = "", port] = /^(?:https?:\/\/)?(.*?)(?::(\d+))?$/i.exec(text)!;
  if (!isHost(host) || !URL.canParse(`http://${host}`))
    throw new ImportError("it gives something that is not a host's name");
  return { host: host.toLowerCase(), port: port === undefined ? undefined : parsePort(port) };
}

export function serversOf(root: Section, job: ImportJob, seen: Set<Directive>): ApacheServer[] {
  const only = (list: Directive[]): ConfigBlock => Object.assign(new TrackedBlock(list, job.report), { seen });
  const chain = (section: Section | undefined): Directive[] =>
    section ? [...chain(section.parent), ...section.directives] : [];
  const isVirtual = ({ key }: Section): boolean => key === "virtualhost";
  const shared = descendantsOf({ ...root, sections: root.sections.filter((section) => !isVirtual(section)) });
  return [root, ...root.sections.filter(isVirtual)].map((section) => {
    // A server with no Globule section is not imported, so nothing is read before it is asked for.
    const name = (): ReturnType<typeof hostOf> | undefined =>
      only(chain(section)).last("ServerName", ([text = ""]) => hostOf(text))?.value;
    return {
      ...job,
      section,
      seen,
      sections: section === root ? shared : [...shared, ...descendantsOf(section)],
      within: (inner) => only(chain(inner)),
      get host() {
        return name()?.host;
      },
      get aliases() {
        return only(section.directives)
          .each("ServerAlias", (args) => args.map((text) => hostOf(text).host))
          .flatMap(({ value }) => value);
      },
      get port() {
        const listens = only(root.directives).each("Listen Port", ([text = ""]) => parsePort(text.split(":").at(-1)));
        const own = Number(/:(\d+)$/.exec(section.args[0] ?? "")?.[1]);
        const port = own >= 1 && own <= 65_535 ? own : (name()?.port ?? listens[0]?.value ?? 80);
        for (const { source, value } of listens)
          if (section === root && value !== port) job.report.dropped(source, `the site listens on port ${port} alone`);
        return port;
      },
      get documentRoot() {
        const given = only(chain(section)).last("DocumentRoot", ([path = ""]) => {
          if (!/^[^\0]{1,1024}$/.test(path)) throw new ImportError("it names no folder");
          return path.replace(/(?<=.)\/+$/, "");
        });
        return given?.value ?? DEFAULT_DOCUMENT_ROOT;
      },
    };
  });
}
