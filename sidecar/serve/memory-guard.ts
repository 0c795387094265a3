import type { Problem } from "../http/local-response.ts";
import type { Stage } from "../http/stage.ts";
import type { Store } from "../store/store.ts";
import { type Upstream, UpstreamError } from "../upstream/upstream.ts";

/** This many transfers are always allowed: so few cannot be what fills the memory. */
const MIN_TRANSFERS = 256;

const NO_MEMORY: Problem = {
  status: 503,
  reason: "no-memory",
  message: "The cache has no memory left for another transfer.",
  proxyError: "proxy_internal_error",
  headers: { "Retry-After": 1 },
};

/**
 * A body on its way to a slow client fills buffers that no budget counts. Once the store can give up no more memory for
 * them, this stage keeps the number of transfers from growing.
 */
export function memoryGuard(store: Pick<Store, "exhausted">): Stage<Upstream> {
  let open = 0;
  let limit: number | undefined;
  const close = (): void => void open--;
  return (upstream) => ({
    ...upstream,
    async fetch(request, outgoing) {
      if (outgoing.discardsBody) return upstream.fetch(request, outgoing);
      limit = store.exhausted ? (limit ?? Math.max(open, MIN_TRANSFERS)) : undefined;
      if (open >= (limit ?? Infinity)) throw new UpstreamError(NO_MEMORY);
      open++;
      const response = await upstream.fetch(request, outgoing).finally(close);
      const stream = response.tunnel ?? response.body;
      if (!Buffer.isBuffer(stream) && !stream.destroyed) {
        open++;
        stream.once("close", close);
      }
      return response;
    },
  });
}
