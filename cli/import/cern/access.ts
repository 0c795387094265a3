import type { Directives } from "../directives.ts";
import { type Ruling, writeAccess } from "../match/access.ts";
import { all, ALWAYS, any, type Condition, exactly, not, unknown } from "../match/condition.ts";
import { addressRange, networksOf } from "../match/ranges.ts";
import type { Directive } from "../report.ts";
import type { Spec } from "../resources.ts";
import { templateCondition } from "./templates.ts";

/** A directive with the lines between its braces. */
export interface Braced extends Directive {
  body?: Directive[];
}

const BYTE = "(?:25[0-5]|2[0-4]\\d|1?\\d?\\d)";
const NETWORK = new RegExp(`^((?:${BYTE}\\.){0,3})(?:\\*(?:\\.\\*)*|(?<=(?:\\d+\\.){3})(${BYTE}))$`);

function clientsOf(template: string): Condition {
  const [found, start = "", last] = NETWORK.exec(template) ?? [];
  if (!found) return unknown("a client is matched by its network, and not by its name");
  const bytes = [...start.split("."), last].filter(Boolean).map(Number);
  if (bytes.length === 0) return ALWAYS;
  return exactly({
    from: networksOf([addressRange(`${[...bytes, 0, 0, 0].slice(0, 4).join(".")}/${8 * bytes.length}`)]),
  });
}

/** Who passes a protection setup. Only a mask of addresses, for all methods alike, can be carried over. */
function admittedBy(body: Directive[] | undefined): Condition {
  const masks = body?.filter(({ key }) => key.endsWith("mask")) ?? [];
  const [, list] = /^(?:all|anybody|anyone|anonymous)?@\(?([^()@]*)\)?$/i.exec(masks[0]?.args.join("") ?? "") ?? [];
  if (
    masks.length !== 1 ||
    masks[0]!.key !== "mask" ||
    list === undefined ||
    body!.some(({ key }) => key === "acloverride")
  ) {
    return unknown(
      "only a Protection in this file with one Mask of addresses is read; for a login, write an Authenticate rule",
    );
  }
  return any(list.split(",").map(clientsOf));
}

export function writeCernAccess(conf: Directives, site: Spec): void {
  const { report } = conf;
  const setups: Braced[] = conf.all("Protection");
  const named = new Set<Directive>();
  const rules = conf.each(
    "Protect Pass Fail Redirect Map",
    ([template, target], source: Braced): Ruling | undefined => {
      const when = templateCondition(template, false);
      if (when.most.length === 0)
        return void report.note(source, "dropped", "only http URLs are proxied, and a proxy serves no files");
      if (source.key === "protect") {
        const setup = setups.findLast(({ args }) => args[0]?.toLowerCase() === target?.toLowerCase());
        if (setup) named.add(setup);
        return { allows: false, when: all([when, not(admittedBy(source.body ?? setup?.body))]), source };
      }
      const rewrites = source.key !== "fail" && (source.key !== "pass" || target !== undefined);
      if (rewrites) report.note(source, "closed", "no URL is rewritten or redirected, so these requests are denied");
      return { allows: source.key === "pass" && !rewrites, when, source };
    },
  );
  const rulings = rules.flatMap(({ value }) => value ?? []);
  for (const setup of setups)
    if (!named.has(setup)) report.note(setup, "not needed", "no Protect for http URLs names it");
  if (!rulings.some(({ allows }) => allows)) {
    report.note(
      undefined,
      "to do",
      "no Pass rule lets an http URL through, so every request is denied; add an Allow rule to access",
    );
  }
  writeAccess(site, rulings, report);
}
