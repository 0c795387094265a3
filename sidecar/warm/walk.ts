import { discard, type Response } from "../http/response.ts";
import { readSitemap, type Sitemap } from "./sitemap.ts";

const MAX_SITEMAPS = 1000;
const MAX_REDIRECTS = 5;

interface SitemapWalk {
  /** Gets a URL for which {@link isOwn} holds. */
  get(url: string): Promise<Response>;
  isOwn(url: string): boolean;
  /** A sitemap could not be read. The walk goes on with the others. */
  onFault(url: string, reason: string): void;
  signal: AbortSignal;
}

async function fetchSitemap(url: string, walk: SitemapWalk, redirects = 0): Promise<Sitemap> {
  if (!walk.isOwn(url)) throw new Error(`${redirects > 0 ? "it redirects to a URL that" : "it"} is not on this site`);
  const response = await walk.get(url);
  try {
    const { status, headers, body, problem } = response;
    if (status === 200) return await readSitemap(Buffer.isBuffer(body) ? [body] : body);
    const location = status >= 300 && status < 400 ? headers.get("location") : undefined;
    if (location === undefined) throw new Error(problem ?? `it answered ${status}`);
    if (redirects === MAX_REDIRECTS) throw new Error("it redirects too many times");
    url = URL.parse(location, url)?.href ?? "";
  } finally {
    discard(response);
  }
  return fetchSitemap(url, walk, redirects + 1);
}

/** Every URL that these sitemaps list, through any indexes, in order. Each sitemap is read once, when its turn comes. */
export async function* walkSitemaps(sitemaps: string[], walk: SitemapWalk): AsyncGenerator<string> {
  // A Set's iterator takes in what is added on the way.
  const queue = new Set(sitemaps);
  for (const url of queue) {
    const sitemap = await fetchSitemap(url, walk).catch((error: Error) => {
      if (!walk.signal.aborted) walk.onFault(url, error.message);
    });
    if (walk.signal.aborted) return;
    if (sitemap?.lists === "pages") yield* sitemap.urls;
    if (sitemap?.lists !== "sitemaps") continue;
    for (const listed of sitemap.urls) if (queue.size < MAX_SITEMAPS) queue.add(listed);
    if (!sitemap.urls.every((listed) => queue.has(listed))) {
      walk.onFault(url, `only the first ${MAX_SITEMAPS} sitemaps are read`);
    }
  }
}
