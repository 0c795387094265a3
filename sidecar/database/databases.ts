import type { Problem } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Stage } from "../http/stage.ts";
import type { Component, PreparedChange, SiteBundle } from "../runtime/component.ts";
import type { Store } from "../store/store.ts";
import { catalogsOf, type StatementCatalog } from "./catalog.ts";
import type { StatementHandler } from "./statement-handler.ts";

/**
 * The stage for calls to a site's databases, or at a remote to its home's. Its code is loaded only if there are any.
 */
export class Databases implements Component {
  readonly #store: Pick<Store, "reserve">;
  #handler: StatementHandler | undefined;

  constructor(store: Pick<Store, "reserve">) {
    this.#store = store;
  }

  get stage(): Stage<Handler> | undefined {
    return this.#handler?.stage;
  }

  /** What the cache would be handed for a caller with the token. */
  dryRun(request: Request): Request | Problem {
    return this.#handler?.dryRun(request) ?? request;
  }

  async prepare(bundle: SiteBundle<{ databases?: StatementCatalog[] }>): Promise<PreparedChange> {
    const catalogs = bundle.home?.databases ?? catalogsOf(bundle);
    const next = catalogs && new (await import("./statement-handler.ts")).StatementHandler(catalogs, this.#store);
    return { commit: () => void (this.#handler = next) };
  }
}
