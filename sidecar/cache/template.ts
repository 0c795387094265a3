import { durationMs, timerMs } from "../../crds/fields/units.ts";
import { ESI_DEFAULTS, type EsiSettings } from "../../crds/policy/esi.ts";
import type { Fields } from "../http/fields.ts";
import { DEVICE, surrogateMembers } from "./directives.ts";

export interface EsiRule {
  mode: NonNullable<EsiSettings["mode"]>;
  continuesOnError: boolean;
  maxDepth: number;
  maxIncludes: number;
  timeoutMs: number;
  streamAfterMs: number;
}

const HTML = /^(text\/html|application\/xhtml\+xml)\s*(;|$)/i;

export function compileEsi(settings: EsiSettings | undefined): EsiRule {
  const { mode, onError, maxDepth, maxIncludes, timeout, streamAfter } = { ...ESI_DEFAULTS, ...settings };
  const [timeoutMs, streamAfterMs] = [timerMs(durationMs(timeout)), timerMs(durationMs(streamAfter))];
  return { mode, continuesOnError: onError === "Continue", maxDepth, maxIncludes, timeoutMs, streamAfterMs };
}

/** What this cache tells origins that it can do. Frameworks write ESI tags only for a cache that names ESI here. */
export function capabilityOf({ mode }: EsiRule): string {
  return mode === "Never" ? `${DEVICE}="Surrogate/1.0"` : `${DEVICE}="Surrogate/1.0 ESI/1.0"`;
}

/** Whether a response with these fields is to be assembled. */
export function isTemplate({ mode }: EsiRule, fields: Fields): boolean {
  if (mode === "Never") return false;
  if (mode === "Always" && HTML.test(fields.get("content-type") ?? "")) return true;
  return surrogateMembers(fields.get("surrogate-control") ?? "").some(
    ({ text, device = DEVICE }) => device === DEVICE && /^content\s*=.*\bESI\/1\.0\b/i.test(text),
  );
}
