import { usesMatchKey } from "../../crds/fields/proxy-match.ts";
import { type DirectAction, hierarchyRuleScopes, type HierarchySettings } from "../../crds/site/hierarchy.ts";
import { parseAddress } from "../http/address.ts";
import type { Request } from "../http/request.ts";
import { compileScope, type ScopeFacts } from "../http/scope.ts";
import { BALANCERS } from "../upstream/balance.ts";
import { compileCarp } from "./carp.ts";
import type { Neighbour } from "./neighbour.ts";

export type NextHop = Neighbour | "direct";

export interface NextHopSelection {
  /** Those that may be asked for a copy which they hold. */
  holders: Neighbour[];
  /** Who fetches it otherwise, in the order in which to try them. */
  ways(): NextHop[];
}

export interface NextHopSelector {
  choose(request: Request, url: string): NextHopSelection;
  /** Whether the request never goes direct, and its way does not depend on its host's address. */
  isLeftToParents(request: Request): boolean;
}

const DIRECT: NextHopSelection = { holders: [], ways: () => ["direct"] };

const isUp = ({ origin }: Neighbour): boolean => origin.health.state === "up";

function compileBalance(
  balance: HierarchySettings["balance"],
  all: Neighbour[],
): (parents: Neighbour[], request: Request, url: string) => Neighbour[] {
  if (balance === "FirstUp") return (parents) => parents;
  if (balance === "RoundRobin") {
    return (parents, request) => {
      const first = parents.length > 0 ? BALANCERS.RoundRobin(parents, request, "") : undefined;
      return parents.toSorted((a, b) => Number(b === first) - Number(a === first));
    };
  }
  const carp = compileCarp(all.filter(({ kind }) => kind === "parent"));
  return (parents, { client, user }, url) => {
    const scoreOf = carp(balance === "Carp" ? url : (balance === "UserHash" && user) || client.text);
    return parents.toSorted((a, b) => scoreOf(b) - scoreOf(a));
  };
}

/** Which ways a request may take, and in what order. */
export function compileNextHopSelector(settings: HierarchySettings, neighbours: Neighbour[]): NextHopSelector {
  const rules = (settings.direct ?? []).map((rule) => ({ covers: compileScope(rule), action: rule.action }));
  const needsAddresses = hierarchyRuleScopes(settings).some((scope) => usesMatchKey("to", scope));
  const inOrder = compileBalance(settings.balance, neighbours);

  const factsOf = ({ destination, user = "" }: Request): ScopeFacts => ({
    addresses: needsAddresses ? (destination?.addresses ?? []).map((text) => parseAddress(text)!) : [],
    user,
  });
  const directnessOf = (request: Request, facts: ScopeFacts): DirectAction =>
    rules.find(({ covers }) => covers(request, facts) === true)?.action ?? "Fallback";

  return {
    isLeftToParents: (request) => !needsAddresses && directnessOf(request, factsOf(request)) === "Never",

    choose(request, url) {
      const facts = factsOf(request);
      const directness = directnessOf(request, facts);
      if (directness === "Always") return DIRECT;
      const willing = neighbours.filter((neighbour) => neighbour.takes(request, facts));
      return {
        holders: willing.filter((one) => isUp(one) && (one.query || one.kind === "sibling")),
        ways() {
          const parents = willing.filter(({ kind }) => kind === "parent");
          const up = [false, true].flatMap((backup) =>
            inOrder(
              parents.filter((parent) => isUp(parent) && parent.backup === backup),
              request,
              url,
            ),
          );
          const dead = parents.filter((parent) => !isUp(parent));
          if (directness === "Never") return [...up, ...dead];
          return directness === "Prefer" ? ["direct", ...up, ...dead] : [...up, "direct", ...dead];
        },
      };
    },
  };
}
