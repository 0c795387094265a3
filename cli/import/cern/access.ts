import { RE2JS } from "re2js";
import type { ConfigBlock } from "../directives.ts";
import { type AclRule, fromNetwork, writeAccess } from "../match/access.ts";
import { urlCondition } from "../match/patterns.ts";
import { all, ALL_REQUESTS, any, NO_REQUESTS, not, type RequestSet, unknown } from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";

/** A directive with the lines between its braces. */
export interface CernDirective extends Directive {
  body?: Directive[];
}

const BYTE = "(?:25[0-5]|2[0-4]\\d|1?\\d?\\d)";
const NETWORK = new RegExp(`^((?:${BYTE}\\.){0,3})(?:\\*(?:\\.\\*)*|(?<=(?:\\d+\\.){3})(${BYTE}))$`);

function clientsOf(template: string): RequestSet {
  const [found, start = "", last] = NETWORK.exec(template) ?? [];
  if (!found) return unknown("a client is matched by its network, and not by its name");
  const bytes = [...start.split("."), last].filter(Boolean).map(Number);
  return bytes.length === 0 ? ALL_REQUESTS : fromNetwork(bytes);
}

/** Who passes a protection setup. Only a mask of addresses, for all methods alike, can be carried over. */
function admittedBy(body: Directive[] | undefined): RequestSet {
  const masks = body?.filter(({ key }) => key.endsWith("mask")) ?? [];
  const [, list] = /^(?:all|anybody|anyone|anonymous)?@\(?([^()@]*)\)?$/i.exec(masks[0]?.args.join("") ?? "") ?? [];
  const isPlain = masks.length === 1 && masks[0]!.key === "mask" && !body!.some(({ key }) => key === "acloverride");
  if (isPlain && list !== undefined) return any(list.split(",").map(clientsOf));
  return unknown(
    "only a Protection in this file with one Mask of addresses is read; for a login, write an Authenticate rule",
  );
}

export function writeCernAccess(conf: ConfigBlock, site: SpecBuilder): void {
  const { report } = conf;
  const setups: CernDirective[] = conf.all("Protection");
  const named = new Set<Directive>();
  const lines = conf.each(
    "Protect Pass Fail Redirect Map",
    ([template, target], source: CernDirective): AclRule | undefined => {
      const when = templateCondition(template, false);
      if (when.upper.length === 0)
        return void report.dropped(source, "only http URLs are proxied, and a proxy serves no files");
      if (source.key === "protect") {
        const setup = setups.findLast(({ args }) => args[0]?.toLowerCase() === target?.toLowerCase());
        if (setup) named.add(setup);
        return { allows: false, when: all([when, not(admittedBy(source.body ?? setup?.body))]), source };
      }
      const rewrites = source.key !== "fail" && (source.key !== "pass" || target !== undefined);
      if (rewrites) report.closed(source, "no URL is rewritten or redirected, so these requests are denied");
      return { allows: source.key === "pass" && !rewrites, when, source };
    },
  );
  const rules = lines.flatMap(({ value }) => value ?? []);
  for (const setup of setups) if (!named.has(setup)) report.notNeeded(setup, "no Protect for http URLs names it");
  const remedy = "no Pass rule lets an http URL through, so every request is denied; add an Allow rule to access";
  if (!rules.some(({ allows }) => allows)) report.toDo(undefined, remedy);
  writeAccess(site, rules, report);
}

/** The proxied requests that a template such as `http://host/*` takes in. CERN httpd made no tunnels. */
export function templateCondition(template: string | undefined, isForCache: boolean): RequestSet {
  if (!template) throw new ImportError("it has no template");
  if (/^(\*|http:\*|http:\/\/\*)$/i.test(template)) return ALL_REQUESTS;
  if (!/^(\*|http)/i.test(template)) return NO_REQUESTS;
  const folded = template.replace(/^http:\/\/[^/*]*/i, (start) => start.toLowerCase());
  const text = `^${folded.split("*").map(RE2JS.quote).join(".*")}$`;
  return urlCondition({ text, ignoresCase: false }, { schemes: { http: {} }, hasTunnels: false, isForCache });
}
