import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import { formatStamp, parseVector } from "../../purge/log/stamp.ts";
import { purgeableOf, type Purges, type PurgeStatus } from "../../purge/purges.ts";
import { tagsOf } from "../../purge/tags.ts";
import { type Upstream, UpstreamError, type UpstreamRequest, type UpstreamResponse } from "../../upstream/upstream.ts";

/** Fetches from a Backup, here or elsewhere. It gives undefined, or an {@link UpstreamError}, if it has no copy. */
export type BackupFetch = (request: Request, outgoing: UpstreamRequest) => Promise<UpstreamResponse | undefined>;

/** The other site may not have a purge that this replica has. Undefined if the response is not a stored copy. */
function purgeStatusOf(
  log: Pick<Purges, "statusOf">,
  url: string,
  response: UpstreamResponse,
): PurgeStatus | undefined {
  return response.provenance && log.statusOf(purgeableOf(url, tagsOf(response.headers), response.provenance));
}

/** If the home answers a fill with a copy that is not valid here, fetches again and has it ask the origin. */
export function refetchingPurged(home: Upstream, purges: Purges): Upstream {
  return {
    ...home,
    async fetch(request, outgoing) {
      const { fill, target } = outgoing;
      const response = await home.fetch(request, outgoing);
      if (!fill || (purgeStatusOf(purges, request.host + target, response) ?? "valid") === "valid") return response;
      discard(response);
      return home.fetch(request, { ...outgoing, fill: { ...fill, takesCopy: false } });
    },
  };
}

/** The home is down, or says that its origin is. An origin's own error page is a response, and is passed on. */
function isOutage(error: unknown): boolean {
  return error instanceof UpstreamError && [502, 503, 504].includes(error.problem.status);
}

/** In an outage, tries each Backup in turn. If none has the page, the home's error is thrown. */
export function withBackups(home: Upstream, backups: () => BackupFetch[], log: PurgeLog): Upstream {
  const fromBackups: BackupFetch = async (request, outgoing) => {
    for (const fetch of backups()) {
      const response = await fetch(request, outgoing).catch((error: unknown) =>
        error instanceof UpstreamError ? undefined : Promise.reject(error),
      );
      if (response?.provenance && purgeStatusOf(log, request.host + outgoing.target, response) !== "purged") {
        // A `settledMs` of -1 is before any log's horizon, so the copy stays unproven until the home confirms it.
        const stamp = formatStamp({ settledMs: -1, vector: parseVector(log.vector()) });
        return { ...response, provenance: { ...response.provenance, stamp } };
      }
      if (response) discard(response);
    }
    return undefined;
  };

  return {
    ...home,
    async fetch(request, outgoing) {
      try {
        return await home.fetch(request, outgoing);
      } catch (error) {
        const { method, body, upgrade } = outgoing;
        const isRead = (method === "GET" || method === "HEAD") && !body && upgrade === undefined;
        const response = isRead && isOutage(error) && (await fromBackups(request, outgoing));
        if (response) return response;
        throw error;
      }
    },
  };
}
