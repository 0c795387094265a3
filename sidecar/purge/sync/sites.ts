/** The home's name wherever sites are named. */
export const HOME = "home";

/** This site's place among linked sites. Replicas of other sites are peers too, with names like `tokyo/wiki-0`. */
export interface SiteTopology {
  /** {@link HOME}, or this site's name among the home's remotes. */
  own: string;
  /** The sites that a purge must reach before it is answered with 200. */
  others: readonly string[];
  /** Whether this is a remote that takes no purges from clients. No other site's lease waits for such a remote. */
  isPassive: boolean;
}

export const ALONE: SiteTopology = { own: HOME, others: [], isPassive: false };

/** The site in a peer's name. Undefined for a replica of this pool. */
export function siteOf(name: string): string | undefined {
  const slash = name.indexOf("/");
  return slash < 0 ? undefined : name.slice(0, slash);
}
