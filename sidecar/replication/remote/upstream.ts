import type { Problem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import type { Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import { isRetryable } from "../../upstream/retryable.ts";
import { type Upstream, UpstreamError, type UpstreamRequest, type UpstreamResponse } from "../../upstream/upstream.ts";
import { FETCH_PATH } from "../link/protocol.ts";
import { fetchOver, LinkLost } from "./fetch.ts";
import type { Uplink } from "./uplink.ts";

/** How long a request waits for a link that is being made. */
const DIALLING_MS = 3000;
const TRIES = 2;

const NO_HOME: Problem = {
  status: 502,
  reason: "home-unreachable",
  message: "This site copies another, and cannot reach it.",
  proxyError: "destination_unavailable",
};

interface HomeUpstreamDependencies {
  clock: Clock;
  purges: Purges;
  uplink(): Uplink | undefined;

  partition: Upstream["partition"];
}

/** Asks the site at the other end, and once more if the link is replaced meanwhile. */
export async function fetchOverUplink(
  uplink: Uplink | undefined,
  request: Request,
  ask: UpstreamRequest,
  clock: Clock,
): Promise<UpstreamResponse> {
  for (let tries = 0; tries < TRIES; tries++) {
    if (uplink?.state.is === "dialling") await uplink.settled(AbortSignal.timeout(DIALLING_MS));
    if (uplink?.state.is !== "up" || ask.signal?.aborted) break;
    try {
      return await fetchOver(uplink.state.wire.open(FETCH_PATH, true), request, ask, clock);
    } catch (error) {
      if (!(error instanceof LinkLost)) throw error;
      if (!isRetryable(ask) && (error.wasSeen || ask.body)) throw new UpstreamError(NO_HOME, { cause: error });
    }
  }
  throw new UpstreamError(NO_HOME);
}

/** Where a remote's misses go first. */
export function createHomeUpstream({ clock, purges, uplink, partition }: HomeUpstreamDependencies): Upstream {
  const fromHome = (request: Request, ask: UpstreamRequest): Promise<UpstreamResponse> =>
    fetchOverUplink(uplink(), request, ask, clock);

  /** The home may not have heard of a purge that this replica knows. */
  function isPurged(
    { host }: Request,
    { target }: UpstreamRequest,
    { headers, provenance }: UpstreamResponse,
  ): boolean {
    if (!provenance) return false;
    return purges.statusOf({ ...provenance, url: host + target, tags: purges.tagsOf(headers), checked: 0 }) !== "valid";
  }

  return {
    partition,

    async fetch(request, ask) {
      const fetched = await fromHome(request, ask);
      if (!ask.fill || !isPurged(request, ask, fetched)) return fetched;
      discard(fetched);
      return fromHome(request, { ...ask, fill: { ...ask.fill, takesCopy: false } });
    },
  };
}
