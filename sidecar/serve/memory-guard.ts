import type { Problem } from "../http/local-response.ts";
import type { Stage } from "../http/stage.ts";
import type { Store } from "../store/store.ts";
import { type Upstream, UpstreamError } from "../upstream/upstream.ts";

/** So many are always let through: they are not what fills the memory, and a refusal would then free none. */
const FEWEST_TRANSFERS = 256;

const NO_MEMORY: Problem = {
  status: 503,
  reason: "no-memory",
  message: "The cache has no memory left for another transfer.",
  proxyError: "proxy_internal_error",
  headers: { "Retry-After": 1 },
};

/**
 * A body that passes to a slow client fills the buffers on its way, which no budget counts. Once the store has no more
 * to give up for them, this keeps the number of transfers from growing.
 */
export function memoryGuard(store: Pick<Store, "exhausted">): Stage<Upstream> {
  let open = 0;
  let most: number | undefined;
  const close = (): void => void open--;
  return (upstream) => ({
    ...upstream,
    async fetch(request, ask) {
      if (ask.discardsBody) return upstream.fetch(request, ask);
      most = store.exhausted ? (most ?? Math.max(open, FEWEST_TRANSFERS)) : undefined;
      if (open >= (most ?? Infinity)) throw new UpstreamError(NO_MEMORY);
      open++;
      const response = await upstream.fetch(request, ask).finally(close);
      const stream = response.tunnel ?? response.body;
      if (!Buffer.isBuffer(stream) && !stream.destroyed) {
        open++;
        stream.once("close", close);
      }
      return response;
    },
  });
}
