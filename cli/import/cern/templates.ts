import { RE2JS } from "re2js";
import { urlCondition } from "../match/patterns.ts";
import { ALL_REQUESTS, NO_REQUESTS, type RequestSet } from "../match/request-set.ts";
import { ImportError } from "../report.ts";

/** The proxied requests that a template such as `http://host/*` takes in. CERN httpd made no tunnels. */
export function templateCondition(template: string | undefined, isForCache: boolean): RequestSet {
  if (!template) throw new ImportError("it has no template");
  if (/^(\*|http:\*|http:\/\/\*)$/i.test(template)) return ALL_REQUESTS;
  if (!/^(\*|http)/i.test(template)) return NO_REQUESTS;
  const folded = template.replace(/^http:\/\/[^/*]*/i, (start) => start.toLowerCase());
  const text = `^${folded.split("*").map(RE2JS.quote).join(".*")}$`;
  return urlCondition({ text, ignoresCase: false }, { schemes: { http: {} }, hasTunnels: false, isForCache });
}
