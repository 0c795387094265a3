/** Stands for the home among the names of sites. */
export const HOME = "home";

/** Where a pool stands among linked sites. Their replicas all take part in one exchange, under names like `tokyo/wiki-0`. */
export interface SiteTopology {
  /** {@link HOME}, or this site's name among the home's remotes. */
  own: string;
  /** Those that a purge must reach before it is done. */
  others: readonly string[];
  /** A remote that takes no purges from clients is waited for by no other site's lease. */
  isPassive: boolean;
}

export const ALONE: SiteTopology = { own: HOME, others: [], isPassive: false };

/** Undefined for a replica of this pool. */
export function siteOf(name: string): string | undefined {
  const slash = name.indexOf("/");
  return slash < 0 ? undefined : name.slice(0, slash);
}
