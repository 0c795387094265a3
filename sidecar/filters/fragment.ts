import { parseAddress } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { Fields } from "../http/fields.ts";
import type { Problem } from "../http/local-response.ts";
import { RawRequest } from "../http/raw-request.ts";
import type { Guard } from "./guard.ts";
import { editRequest, type Rulebook } from "./rulebook.ts";

/** A request for a fragment of a page, which the door has let in. */
export interface Admitted {
  visit: ClientRequest;
  /** Whether the access rules would let anybody have it. */
  isOpen: boolean;
}

const NOBODY = { interim(): void {} };
const NOWHERE = parseAddress("0.0.0.0")!;
/** The page's conditions, range, codings and body are not its fragments'. */
const OF_THE_PAGE = /^(if-.*|range|accept-encoding|content-.*|transfer-encoding|expect|upgrade)$/;

/** The request as the page's client would send it, on the same connection. No rule for the page has touched it. */
export function fragmentArrival({ raw: { connection: link, head } }: ClientRequest, target: string): RawRequest {
  const base = /^https?:\/\/[^/?#]*/i.exec(head.target)?.[0] ?? "";
  const headers = head.headers.filter((name) => !OF_THE_PAGE.test(name));
  return new RawRequest(link, { ...head, method: "GET", target: base + target, headers }, NOBODY);
}

export async function admitFragment(guard: Guard, rules: Rulebook, visit: ClientRequest): Promise<Admitted | Problem> {
  const refusal = await guard.admitFragment(rules, visit);
  if (refusal) return refusal;
  const isOpen = visit.user === undefined && rules.access.allowsOther(visit, { client: NOWHERE, headers: Fields.none });
  return { visit: editRequest(rules, visit), isOpen };
}
