import { usesMatchKey } from "../../crds/fields/proxy-match.ts";
import { type DirectAction, type HierarchySettings, hierarchyRuleScopes } from "../../crds/site/hierarchy.ts";
import { parseAddress } from "../message/address.ts";
import type { Request } from "../message/request.ts";
import { compileScope, type Facts } from "../message/scope.ts";
import { PICKERS } from "../origin/balance.ts";
import { compileCarp } from "./carp.ts";
import type { Neighbour } from "./neighbour.ts";

export type Way = Neighbour | "direct";

export interface Choice {
  /** Those that may be asked for a copy which they hold. */
  holders: Neighbour[];
  /** Who fetches it otherwise, in the order in which to try them. */
  ways(): Way[];
}

export interface Chooser {
  choose(request: Request, url: string): Choice;
  /** Whether the request never goes direct, and its way does not depend on its host's address. */
  isLeftToParents(request: Request): boolean;
}

const DIRECT: Choice = { holders: [], ways: () => ["direct"] };

const isUp = ({ origin }: Neighbour): boolean => origin.health.state === "up";

function compileBalance(
  balance: HierarchySettings["balance"],
  all: Neighbour[],
): (parents: Neighbour[], request: Request, url: string) => Neighbour[] {
  if (balance === "FirstUp") return (parents) => parents;
  if (balance === "RoundRobin") {
    return (parents, request) => {
      const first = parents.length > 0 ? PICKERS.RoundRobin(parents, request, "") : undefined;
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
export function compileChooser(settings: HierarchySettings, neighbours: Neighbour[]): Chooser {
  const rules = (settings.direct ?? []).map((rule) => ({ covers: compileScope(rule), action: rule.action }));
  const needsAddresses = hierarchyRuleScopes(settings).some((scope) => usesMatchKey("to", scope));
  const inOrder = compileBalance(settings.balance, neighbours);

  const factsOf = ({ destination, user = "" }: Request): Facts => ({
    addresses: needsAddresses ? (destination?.addresses ?? []).map((text) => parseAddress(text)!) : [],
    user,
  });
  const directnessOf = (request: Request, facts: Facts): DirectAction =>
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
