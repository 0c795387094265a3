import { Arrival } from "../listen/arrival.ts";
import { parseAddress } from "../message/address.ts";
import { Fields } from "../message/fields.ts";
import type { Problem } from "../message/local-response.ts";
import type { Guard } from "./guard.ts";
import { editRequest, type Rulebook } from "./rulebook.ts";
import type { Visit } from "./visit.ts";

/** A request for a fragment of a page, which the door has let in. */
export interface Admitted {
  visit: Visit;
  /** Whether the access rules would let anybody have it. */
  isOpen: boolean;
}

const NOBODY = { interim(): void {} };
const NOWHERE = parseAddress("0.0.0.0")!;
/** The page's conditions, range, codings and body are not its fragments'. */
const OF_THE_PAGE = /^(if-.*|range|accept-encoding|content-.*|transfer-encoding|expect|upgrade)$/;

/** The request as the page's client would send it, on the same connection. No rule for the page has touched it. */
export function fragmentArrival({ arrival: { link, head } }: Visit, target: string): Arrival {
  const base = /^https?:\/\/[^/?#]*/i.exec(head.target)?.[0] ?? "";
  const headers = head.headers.filter((name) => !OF_THE_PAGE.test(name));
  return new Arrival(link, { ...head, method: "GET", target: base + target, headers }, NOBODY);
}

export async function admitFragment(guard: Guard, rules: Rulebook, visit: Visit): Promise<Admitted | Problem> {
  const refusal = await guard.admitFragment(rules, visit);
  if (refusal) return refusal;
  const isOpen = visit.user === undefined && rules.access.allowsOther(visit, { client: NOWHERE, headers: Fields.none });
  return { visit: editRequest(rules, visit), isOpen };
}
