import { RE2JS } from "re2js";
import { ALWAYS, type Condition, NEVER } from "../match/condition.ts";
import { urlCondition } from "../match/patterns.ts";
import { Unfit } from "../report.ts";

/** The proxied requests that a template such as `http://host/*` takes in. CERN httpd made no tunnels. */
export function templateCondition(template: string | undefined, isForCache: boolean): Condition {
  if (!template) throw new Unfit("it has no template");
  if (/^(\*|http:\*|http:\/\/\*)$/i.test(template)) return ALWAYS;
  if (!/^(\*|http)/i.test(template)) return NEVER;
  const folded = template.replace(/^http:\/\/[^/*]*/i, (start) => start.toLowerCase());
  const text = `^${folded.split("*").map(RE2JS.quote).join(".*")}$`;
  return urlCondition({ text, ignoresCase: false }, { schemes: { http: {} }, hasTunnels: false, isForCache });
}
