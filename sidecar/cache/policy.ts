import type { SiteSettings } from "../../crds/cache-site.ts";
import type { Match } from "../../crds/fields/match.ts";
import { type Duration, durationMs, sizeBytes } from "../../crds/fields/units.ts";
import { ADAPTIVE_CHOICES, type AdaptiveChoice } from "../../crds/policy/adaptation.ts";
import type { ReplicaPolicySpec } from "../../crds/replica-policy.ts";
import { compileGlobs, compileMatch, type Matchable } from "../http/match.ts";
import { isPlainPath, pathInterpretations, rawPath } from "../http/path.ts";
import { compilePathIndex } from "../http/path-index.ts";
import type { Request } from "../http/request.ts";
import { compileKey, type KeyRule } from "./key.ts";
import { compileEsi, type EsiRule } from "./template.ts";

/** The settings that govern one request, ready to use. */
export interface CacheRule {
  /** Where the ReplicaPolicy states it: `spec` or `spec.rules[2]`. */
  source: string;
  /** For Adaptive, the initial one. */
  strategy: "Http" | AdaptiveChoice;
  /** Set for Adaptive: this rule with each strategy that it may choose. */
  choices: Record<AdaptiveChoice, CacheRule> | undefined;
  /** Under Invalidate, how long a copy may be used without the heartbeat having reached it. Otherwise Infinity. */
  uncheckedMs: number;
  ttlMs: number;
  alexFactor: number;
  alexMaxMs: number;
  heuristicFactor: number;
  heuristicMaxMs: number;
  defaultTtlMs: number | undefined;
  minTtlMs: number;
  maxTtlMs: number;
  negativeTtlMs: ReadonlyMap<number, number>;
  staleWhileRevalidateMs: number | undefined;
  staleIfErrorMs: number | undefined;
  removeUnusedAfterMs: number;
  setCookie: ReplicaPolicySpec["setCookie"];
  bypassesCookie: ((name: string) => boolean) | undefined;
  forwardsCookie: ((name: string) => boolean) | undefined;
  key: KeyRule;
  honorsClient: boolean;
  downstreamCacheControl: string | undefined;
  compress: boolean;
  sliceBytes: number;
  fillTimeoutMs: number;
  uncacheableForMs: number;
  offline: boolean;
  esi: EsiRule;
  /** Set when an origin could interpret the request's path as one that comes under another rule. */
  isPathAmbiguous: boolean;
}

export interface CachePolicy {
  /** Every rule, and last the policy's own settings. */
  rules: readonly CacheRule[];
  /** Whether a document can come under that strategy. */
  uses(strategy: CacheRule["strategy"]): boolean;
  ruleFor(request: Matchable & Pick<Request, "target">): CacheRule;
}

function optionalMs(value: Duration | undefined): number | undefined {
  return value === undefined ? undefined : durationMs(value);
}

/** Checks come at each heartbeat. A copy that they have not reached in this many is revalidated before it is used. */
const UNCHECKED_HEARTBEATS = 3;

function compileStrategy(source: string, spec: ReplicaPolicySpec, strategy: CacheRule["strategy"]): CacheRule {
  const negatives = (spec.negativeCaching ?? []).flatMap(({ statuses, ttl }) =>
    statuses.map((status) => [status, durationMs(ttl)] as const),
  );
  return {
    source,
    strategy,
    choices: undefined,
    uncheckedMs: strategy === "Invalidate" ? UNCHECKED_HEARTBEATS * durationMs(spec.heartbeat.interval) : Infinity,
    ttlMs: durationMs(spec.ttl),
    alexFactor: spec.alex.factor,
    alexMaxMs: durationMs(spec.alex.max),
    heuristicFactor: spec.heuristic.factor,
    heuristicMaxMs: durationMs(spec.heuristic.max),
    defaultTtlMs: optionalMs(spec.defaultTtl),
    minTtlMs: durationMs(spec.minTtl ?? 0),
    maxTtlMs: durationMs(spec.maxTtl ?? "never"),
    // Reversed, so that the first mention of a status wins.
    negativeTtlMs: new Map(negatives.reverse()),
    staleWhileRevalidateMs: optionalMs(spec.staleWhileRevalidate),
    staleIfErrorMs: optionalMs(spec.staleIfError),
    removeUnusedAfterMs: durationMs(spec.removeUnusedAfter ?? "never"),
    setCookie: spec.setCookie,
    bypassesCookie: spec.bypassCookies?.length ? compileGlobs(spec.bypassCookies) : undefined,
    forwardsCookie: spec.forwardCookies && compileGlobs([...spec.forwardCookies, ...(spec.key?.cookies ?? [])]),
    key: compileKey(spec.key ?? {}),
    honorsClient: spec.clientDirectives === "Honor",
    downstreamCacheControl: spec.downstreamCacheControl,
    compress: spec.compress ?? true,
    sliceBytes: sizeBytes(spec.sliceSize),
    fillTimeoutMs: durationMs(spec.fillTimeout),
    uncacheableForMs: durationMs(spec.uncacheableFor),
    offline: spec.offline,
    esi: compileEsi(spec.esi),
    isPathAmbiguous: false,
  };
}

function compileRule(source: string, spec: ReplicaPolicySpec): CacheRule {
  if (spec.strategy !== "Adaptive") return compileStrategy(source, spec, spec.strategy);
  const choices = {} as Record<AdaptiveChoice, CacheRule>;
  for (const choice of ADAPTIVE_CHOICES) choices[choice] = { ...compileStrategy(source, spec, choice), choices };
  return choices[spec.adaptation.initial];
}

/** A proxy serves its clients, not the origin's owner: it does as they ask, and leaves content as it came. */
const FORWARD_DEFAULTS = { clientDirectives: "Honor", compress: false } as const;

/** A HEAD fills the entry that a GET reads, so it must not do that under another rule's cookies or key. */
function withHead(match: Match): Match {
  const { methods } = match;
  return methods?.some((method) => method.toUpperCase() === "GET")
    ? { ...match, methods: [...methods, "HEAD"] }
    : match;
}

export function compileCachePolicy(given: ReplicaPolicySpec, mode: SiteSettings["mode"] = "Reverse"): CachePolicy {
  const spec = mode === "Forward" ? { ...FORWARD_DEFAULTS, ...given } : given;
  const fallback = compileRule("spec", spec);
  const matched = (spec.rules ?? []).map(({ match, alex, heuristic, key, esi, ...own }, index) => ({
    matches: compileMatch(withHead(match)),
    rule: compileRule(`spec.rules[${index}]`, {
      ...spec,
      ...own,
      alex: { ...spec.alex, ...alex },
      heuristic: { ...spec.heuristic, ...heuristic },
      key: { ...spec.key, ...key },
      esi: { ...spec.esi, ...esi },
    }),
  }));
  const rules = [...matched.map(({ rule }) => rule), fallback];
  const rulesFor = compilePathIndex(
    matched,
    (spec.rules ?? []).map(({ match }) => match.paths),
  );

  function first(request: Matchable): CacheRule {
    for (const { matches, rule } of rulesFor(request.path)) if (matches(request)) return rule;
    return fallback;
  }

  return {
    rules,
    uses: (strategy) => rules.some((rule) => (rule.choices ? strategy in rule.choices : rule.strategy === strategy)),
    ruleFor(request) {
      if (matched.length === 0) return fallback;
      const rule = first(request);
      const raw = rawPath(request.target);
      if (isPlainPath(raw)) return rule;
      // To some origins `/account/..%2Fassets/a` is a user's own page, which must not be kept as an asset is.
      const { method, host, port, client, headers } = request;
      const agrees = (path: string): boolean => first({ method, host, path, port, client, headers }) === rule;
      return [...pathInterpretations(raw)].every(agrees)
        ? rule
        : { ...rule, choices: undefined, isPathAmbiguous: true };
    },
  };
}
