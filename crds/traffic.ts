/** `abandoned`: the client left before there was a response. */
export type TrafficResult =
  "hit" | "stale" | "revalidated" | "miss" | "pass" | "purge" | "local" | "refused" | "error" | "abandoned";

/** An estimate from a sample. It is exact while traffic is light and the URLs are few. */
export interface TopUrl {
  /** With no query. Clients choose it, so it is text and nothing more. */
  url: string;
  requests: number;
  /** How many of those were `hit` or `stale`. */
  hits: number;
  bytes: number;
}

/** `traffic` in a site's `/status`: what one replica has answered since it started. What never happened is absent. */
export interface TrafficReport {
  requests: number;
  /** Of response bodies. */
  bytes: number;
  byResult: Partial<Record<TrafficResult, { requests: number; bytes: number }>>;
  /** The most frequent first. A plain hit has no reason, and is not here. */
  byReason: { result: TrafficResult; reason: string; requests: number }[];
  /** By `2xx` and so on. */
  byStatusClass: Record<string, number>;
  /** At most 20, the most requested first. */
  topUrls: TopUrl[];
  bannedClients: number;
  droppedLogRecords: number;
}
