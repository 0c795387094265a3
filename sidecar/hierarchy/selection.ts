import { usesMatchKey } from "../../crds/fields/proxy-match.ts";
import { type DirectAction, hierarchyRuleScopes, type HierarchySettings } from "../../crds/site/hierarchy.ts";
import { parseAddress } from "../http/address.ts";
import type { Request } from "../http/request.ts";
import { compileScope, type ScopeFacts } from "../http/scope.ts";
import { nextByWeight } from "../upstream/balance.ts";
import { compileCarp } from "./carp.ts";
import type { Neighbour } from "./neighbour.ts";

export type NextHop = Neighbour | "direct";

interface NextHopSelection {
  /** The neighbours that may be asked for a cached copy. */
  caches: Neighbour[];
  /** Where to send the request otherwise, in order. Calling it advances round robin. */
  hops(): NextHop[];
}

export interface NextHopSelector {
  select(request: Request, url: string): NextHopSelection;
  /** Whether the request goes only to parents (Squid's `never_direct`), whatever its host's address is. */
  isNeverDirect(request: Request): boolean;
}

const DIRECT: NextHopSelection = { caches: [], hops: () => ["direct"] };

const isUp = ({ origin }: Neighbour): boolean => origin.health.state === "up";

function compileBalance(
  balance: HierarchySettings["balance"],
  all: Neighbour[],
): (parents: Neighbour[], request: Request, url: string) => Neighbour[] {
  if (balance === "FirstUp") return (parents) => parents;
  if (balance === "RoundRobin") {
    return (parents) => {
      const first = parents.length > 0 ? nextByWeight(parents) : undefined;
      return parents.toSorted((a, b) => Number(b === first) - Number(a === first));
    };
  }
  const carp = compileCarp(all.filter(({ kind }) => kind === "parent"));
  return (parents, { client, user }, url) => {
    const scoreOf = carp(balance === "Carp" ? url : (balance === "UserHash" && user) || client.text);
    return parents.toSorted((a, b) => scoreOf(b) - scoreOf(a));
  };
}

/** Decides which next hops a request may take, and in what order. */
export function compileNextHopSelector(settings: HierarchySettings, neighbours: Neighbour[]): NextHopSelector {
  const rules = (settings.direct ?? []).map((rule) => ({ covers: compileScope(rule), action: rule.action }));
  const needsAddresses = hierarchyRuleScopes(settings).some((scope) => usesMatchKey("to", scope));
  const inOrder = compileBalance(settings.balance, neighbours);

  const factsOf = ({ destination, user = "" }: Request): ScopeFacts => ({
    addresses: needsAddresses ? (destination?.addresses ?? []).map((text) => parseAddress(text)!) : [],
    user,
  });
  const directActionOf = (request: Request, facts: ScopeFacts): DirectAction =>
    rules.find(({ covers }) => covers(request, facts) === true)?.action ?? "Fallback";

  return {
    isNeverDirect: (request) => !needsAddresses && directActionOf(request, factsOf(request)) === "Never",

    select(request, url) {
      const facts = factsOf(request);
      const directAction = directActionOf(request, facts);
      if (directAction === "Always") return DIRECT;
      const accepting = neighbours.filter((neighbour) => neighbour.accepts(request, facts));
      return {
        caches: accepting.filter((one) => isUp(one) && (one.query || one.kind === "sibling")),
        hops() {
          const parents = accepting.filter(({ kind }) => kind === "parent");
          const alive = (backup: boolean): Neighbour[] => parents.filter((one) => isUp(one) && one.backup === backup);
          const up = [...inOrder(alive(false), request, url), ...inOrder(alive(true), request, url)];
          const dead = parents.filter((parent) => !isUp(parent));
          if (directAction === "Never") return [...up, ...dead];
          return directAction === "Prefer" ? ["direct", ...up, ...dead] : [...up, "direct", ...dead];
        },
      };
    },
  };
}
