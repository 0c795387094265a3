import type { Policy, Rule } from "../../cache/policy.ts";
import type { Fields } from "../../message/fields.ts";
import type { Request } from "../../message/request.ts";
import type { Upstream } from "../../origin/upstream.ts";
import type { Pool } from "../../pool/create.ts";
import type { Calls } from "../../pool/peer/calls.ts";
import type { Store } from "../../store/store.ts";
import type { Links } from "../link.ts";

/** What the Invalidate and Adaptive strategies stand on. */
export interface StrategyParts {
  store: Store;
  upstream: Upstream;
  pool: Pick<Pool, "purges" | "submit" | "ownerOf"> & { calls: Pick<Calls, "call" | "answer"> };
  links: Pick<Links, "call" | "handle" | "settings">;
  policy(): Policy;
  /** With Adaptive's choice made. */
  ruleFor(request: Request): Rule;
  /** A GET that is no client's. Undefined if the site does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
}
