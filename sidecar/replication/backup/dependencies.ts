import type { BackupSettings } from "../../../crds/site/backup.ts";
import type { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import type { Current } from "../../runtime/component.ts";
import type { ServeDependencies } from "../../serve/dependencies.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { SiteLinks } from "../link/links.ts";
import type { DocumentNaming } from "./naming.ts";
import type { BackupStore } from "./store.ts";

export interface BackupConfig {
  settings: BackupSettings;
  /** Undefined while the home's configuration is unknown. */
  naming?: DocumentNaming;
  /** `isGuess`: nobody has configured these URLs, so it is no error if there is no sitemap at them. */
  sitemaps: { urls: string[]; isGuess: boolean };
}

/** What a Backup needs from the remote that it is part of. */
export interface HomeAccess {
  /** Fetches from the home, and never from another Backup. */
  upstream: Upstream;
  /** A GET under the home's hosts and header rules. Undefined if the home does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
  /** Whether there is a link, and the home has sent its configuration over it. */
  isLinked(): boolean;
}

/** What the pieces of a Backup share. */
export interface BackupDependencies extends ServeDependencies, HomeAccess {
  config: Current<BackupConfig>;
  copies: BackupStore;
  purgeLog: PurgeLog;
  links: SiteLinks;
  /** Aborts when the Backup closes. */
  signal: AbortSignal;
}
