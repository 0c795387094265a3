import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import { formatStamp, parseVector } from "../../purge/log/stamp.ts";
import { tagsOf } from "../../purge/tags.ts";
import { type Upstream, UpstreamError, type UpstreamRequest, type UpstreamResponse } from "../../upstream/upstream.ts";

/** A backup, here or elsewhere. It gives undefined, or an {@link UpstreamError}, if it has no copy. */
export type BackupFetch = (request: Request, ask: UpstreamRequest) => Promise<UpstreamResponse | undefined>;

/** The home is away, or says that its origin is. An origin's own error page is an answer, and is passed on. */
function isOutage(error: unknown): boolean {
  return error instanceof UpstreamError && [502, 503, 504].includes(error.problem.status);
}

/** Asks each backup in turn for what the home cannot give. If none has it, the home's failure stands. */
export function withBackups(home: Upstream, standIns: () => BackupFetch[], log: PurgeLog): Upstream {
  async function fromBackup(
    standIn: BackupFetch,
    request: Request,
    ask: UpstreamRequest,
  ): Promise<UpstreamResponse | undefined> {
    const fetched = await standIn(request, ask).catch((error: unknown) =>
      error instanceof UpstreamError ? undefined : Promise.reject(error),
    );
    const provenance = fetched?.provenance;
    if (!provenance) return void (fetched && discard(fetched));
    // The backup may not have heard of a purge that this replica knows.
    const copy = { ...provenance, url: request.host + ask.target, tags: tagsOf(fetched.headers), checked: 0 };
    if (log.statusOf(copy) === "purged") return void discard(fetched);
    // No log reaches back before time began, so the copy stays unproven until the home itself confirms it.
    const stamp = formatStamp({ settledMs: -1, vector: parseVector(log.vector()) });
    return { ...fetched, provenance: { ...provenance, stamp } };
  }

  return {
    ...home,
    async fetch(request, ask) {
      try {
        return await home.fetch(request, ask);
      } catch (error) {
        const isRead = (ask.method === "GET" || ask.method === "HEAD") && !ask.body && ask.upgrade === undefined;
        for (const standIn of isRead && isOutage(error) ? standIns() : []) {
          const fetched = await fromBackup(standIn, request, ask);
          if (fetched) return fetched;
        }
        throw error;
      }
    },
  };
}
