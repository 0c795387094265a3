import { type ConfigBlock, onOff, words } from "../directives.ts";
import { type ConfigFiles, logicalLines } from "../files.ts";
import type { AclRule } from "../match/access.ts";
import type { PosixPattern } from "../match/patterns.ts";
import {
  all,
  ALL_REQUESTS,
  any,
  chosenBy,
  NO_REQUESTS,
  not,
  QUERY_LEFT_OUT,
  type RequestSet,
  unknown,
} from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import { aclCondition, type AclContext } from "./acl-types.ts";
import { unquoted } from "./read.ts";
import { urlSpaceOf } from "./site.ts";

const BUILT_IN = new Map([
  ["localhost", "src 127.0.0.1 ::1"],
  ["to_localhost", "dst 127.0.0.0/8 0.0.0.0/32 ::1 ::"],
  ["to_linklocal", "dst 169.254.0.0/16 fe80::/10"],
  ["connect", "method CONNECT"],
]);
const MAX_DEPTH = 32;

type SiteContext = Omit<AclContext, "urls" | "warn">;

/** What an ACL is used for. See `UrlSpace.isForCache`. */
export type AclUse = "access" | "cache";

/** The named conditions of a squid.conf, as one site sees them. */
export class Acls {
  readonly #conf: ConfigBlock;
  readonly #files: ConfigFiles;
  readonly #context: SiteContext;
  readonly #lines: Map<string, Directive[]>;
  readonly #known = new Map<string, RequestSet>();
  readonly #quotesAreValues: boolean;
  readonly #used: Set<Directive>;
  #depth = 0;

  /** The lines that a rule refers to are added to `used`. */
  constructor(conf: ConfigBlock, files: ConfigFiles, used: Set<Directive>, context: SiteContext) {
    [this.#conf, this.#files, this.#used, this.#context] = [conf, files, used, context];
    this.#lines = Map.groupBy(conf.all("acl"), ({ args }) => args[0]?.toLowerCase() ?? "");
    this.#quotesAreValues = conf.last("configuration_includes_quoted_values", onOff)?.value ?? false;
  }

  /** The first line of the ACL of that name, if it has that type. */
  find(name: string, type: string): Directive | undefined {
    const line = this.#lines.get(name.toLowerCase())?.find(({ args }) => args[1]?.toLowerCase() === type);
    if (line) this.#used.add(line);
    return line;
  }

  /** For a domain that a directive gives in place of an ACL's name. */
  domain(text: string, source: Directive): RequestSet {
    return this.#read(["dstdomain", text], "access", source);
  }

  /** All of the names must hold, or not hold where they have a `!`. */
  allOf(names: string[], use: AclUse = "access"): RequestSet {
    return all(
      names.map((name) => (name.startsWith("!") ? not(this.#named(name.slice(1), use)) : this.#named(name, use))),
    );
  }

  /** For `allow|deny [!]name...`. A line that says neither may have meant to deny. */
  rule(source: Directive, [action = "", ...names] = source.args, use: AclUse = "access"): AclRule {
    const allows = action.toLowerCase() === "allow";
    const isWhole = (allows || action.toLowerCase() === "deny") && names.length > 0;
    const when = isWhole ? this.allOf(names, use) : unknown("it is not allow or deny with the names of ACLs");
    return { allows, when, source };
  }

  /** The rules of a list such as `http_access`, under any of its names. */
  list(names: string, use: AclUse = "access"): AclRule[] {
    return this.#conf.all(...words(names)).map((source) => this.rule(source, source.args, use));
  }

  /** What a list allows. Where no line matches, Squid does the opposite of the last. */
  allowedBy(rules: AclRule[], whenEmpty: boolean, wanted: "lower" | "upper" = "lower"): RequestSet {
    const { report } = this.#conf;
    const inexact = rules.filter(({ when }) => when.caveats.length > 0);
    for (const { when, source } of inexact) {
      if (when.caveats.every((caveat) => caveat === QUERY_LEFT_OUT)) report.changed(source, QUERY_LEFT_OUT);
      else report.closed(source, `it is read in the way that gives less away, since ${when.caveats.join("; ")}`);
    }
    const otherwise = rules.length > 0 ? !rules.at(-1)!.allows : whenEmpty;
    const outcomes = rules.map(({ allows, when }) => ({ result: allows, when }));
    const { [wanted]: regions, caveats } = chosenBy(outcomes, otherwise);
    if (caveats.length > 0 && inexact.length === 0)
      report.closed(rules[0]?.source, `the list is read in the way that gives less away, since ${caveats[0]}`);
    return { lower: regions, upper: regions, caveats: [] };
  }

  /** As {@link allowedBy}, for what it denies: that or more. */
  deniedBy(rules: AclRule[]): RequestSet {
    const inverted = rules.map((one) => ({ ...one, allows: !one.allows }));
    return this.allowedBy(inverted, false, "upper");
  }

  #named(written: string, use: AclUse): RequestSet {
    const name = written.toLowerCase();
    const lines = this.#lines.get(name) ?? [];
    for (const line of lines) this.#used.add(line);
    // Spindrift has no cache manager for a request to be meant for.
    if (lines.length === 0 && (name === "all" || name === "manager"))
      return name === "all" ? ALL_REQUESTS : NO_REQUESTS;
    const builtIn = BUILT_IN.get(name)?.split(" ");
    if (lines.length === 0 && !builtIn) return unknown(`no ACL is named ${written.slice(0, 64)}`);
    if (this.#depth > MAX_DEPTH) return unknown("its ACLs are nested too deeply");
    const key = `${use} ${name}`;
    if (!this.#known.has(key)) {
      this.#known.set(key, unknown(`the ACL ${written.slice(0, 64)} refers to itself`));
      this.#depth++;
      const own = lines.map((line) => this.#read(line.args.slice(1), use, line));
      const listed = any(builtIn ? [this.#read(builtIn, use), ...own] : own);
      // Squid 2 takes `all` as it is defined. Later ones add everybody to it.
      const caveat = "the ACL all is defined as less than everybody";
      this.#known.set(key, name === "all" ? any([listed, unknown(caveat)]) : listed);
      this.#depth--;
    }
    return this.#known.get(key)!;
  }

  #read([written = "", ...args]: string[], use: AclUse, source?: Directive): RequestSet {
    const { report } = this.#conf;
    const type = written.toLowerCase();
    const warn = (reason: string): void => report.changed(source, reason);
    try {
      const values = this.#values(args);
      const names = values.map(({ text }) => text);
      if (type === "all-of") return this.allOf(names, use);
      if (type === "any-of") return any(names.map((name) => this.allOf([name], use)));
      if (/^url(path)?_regex$/.test(type)) warn("a match sees the path without its query");
      return aclCondition(type, values, { ...this.#context, urls: urlSpaceOf(this.#context, use), warn });
    } catch (error) {
      if (!(error instanceof ImportError)) throw error;
      report.dropped(source, error.message);
      return unknown(`the ACL ${source?.args[0]?.slice(0, 64)} on line ${source?.line} was dropped`);
    }
  }

  #values(args: string[]): PosixPattern[] {
    const texts = args.flatMap((arg) => {
      const file =
        /^parameters\((".*")\)$/.exec(arg)?.[1] ?? (/^["']/.test(arg) && !this.#quotesAreValues ? arg : undefined);
      if (file === undefined) return [unquoted(arg)];
      const text = this.#files.readNamed(file.replace(/^["']|["']$/g, ""));
      return logicalLines(text, { continued: false }).map((line) => line.text.split(/\s#/)[0]!.trimEnd());
    });
    let [ignoresCase, takesOptions] = [false, true];
    return texts.flatMap((text) => {
      if (!takesOptions || !/^([-+]i|-n|--|-m(=.*)?)$/.test(text)) return [{ text, ignoresCase }];
      if (text.startsWith("-m")) throw new ImportError("no match looks into a list, as -m does");
      if (text.endsWith("i")) ignoresCase = text === "-i";
      takesOptions = text !== "--";
      return [];
    });
  }
}
