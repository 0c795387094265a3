import { type Region, toRuleScope } from "../match/request-set.ts";
import { isPlain, subtracted } from "../match/rules.ts";
import { type Directive, ImportError } from "../report.ts";
import { unquoted } from "./read.ts";
import type { SquidSite } from "./site.ts";

const SIDES = {
  requestHeaders: {
    access: "request_header_access",
    replace: ["request_header_replace", "header_replace"],
    add: "request_header_add",
  },
  responseHeaders: { access: "reply_header_access", replace: ["reply_header_replace"], add: "reply_header_add" },
};

const headerOf = ({ args }: Directive): string => args[0]?.toLowerCase() ?? "";

function assertFit(source: Directive, value = ""): void {
  if (/^(all|other)$/.test(headerOf(source)))
    throw new ImportError("a rule names the headers to remove, and cannot name those to keep");
  if (/^(via|x-forwarded-for)$/.test(headerOf(source)))
    throw new ImportError("Spindrift writes this header itself; see forward.forwardedFor");
  if (value && headerOf(source).endsWith("authorization"))
    throw new ImportError("a header rule cannot keep its value in a Secret");
  if (source.key.endsWith("_add") && value.includes("%"))
    throw new ImportError("a header's value takes no logformat code");
}

function writeSide({ conf, acls, spec, report }: SquidSite, field: keyof typeof SIDES): void {
  const names = SIDES[field];
  const write = (source: Directive, regions: Region[], change: object): void => {
    for (const region of regions.flatMap(subtracted)) {
      if (isPlain(region.match) && region.except.length === 0)
        spec.append(field, { value: { ...toRuleScope(region), ...change }, source });
      else report.dropped(source, "a header rule's match has no exceptions, users or destinations");
    }
  };
  const lines = conf
    .each(`${names.access} header_access`, (_, source) => assertFit(source))
    .map(({ source }) => source);
  const replacements = conf.all(...names.replace);
  const lists = Map.groupBy(lines, headerOf);
  for (const [header, own] of lists) {
    const denied = acls.deniedBy(own.map((line) => acls.rule(line, line.args.slice(1), "cache"))).upper;
    const replacement = replacements.findLast((line) => headerOf(line) === header);
    const value =
      replacement &&
      report.attempt(replacement, () => {
        assertFit(replacement, "value");
        report.changed(replacement, "the header is set even where it was absent");
        return unquoted(replacement.args.slice(1).join(" "));
      });
    const name = own[0]!.args[0] ?? "";
    if (denied.length === 0) for (const line of own) report.notNeeded(line, "the list removes nothing");
    write(own[0]!, denied, value === undefined ? { remove: [name] } : { set: { [name]: value } });
  }
  for (const line of replacements.filter((one) => !lists.has(headerOf(one))))
    report.notNeeded(line, "no rule that was carried over removes this header");

  conf.each(names.add, ([name = "", value = "", ...conditions], source) => {
    assertFit(source, value);
    const when = acls.allowedBy([acls.rule(source, ["allow", "all", ...conditions], "cache")], false);
    write(source, when.lower, { set: { [name]: unquoted(value) } });
  });
}

export function writeHeaders(site: SquidSite): void {
  writeSide(site, "requestHeaders");
  writeSide(site, "responseHeaders");
}
