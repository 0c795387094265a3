import { access, constants, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { DEFAULT_CACHE_CONTROL, DEFAULT_INDEX } from "../../../crds/site/origins.ts";
import { formatHttpDate } from "../../http/date.ts";
import type { Response } from "../../http/response.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Backend } from "../../upstream/backend.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { UpstreamRequest } from "../../upstream/upstream.ts";
import { createContentReader, streamFileRange } from "./content.ts";
import { respondWithFile, statusResponse } from "./response.ts";
import { type OpenFile, openWithin, safePathSegments } from "./root.ts";

interface DirectorySettings {
  directory: string;
  index: string[] | undefined;
  cacheControl: string | undefined;
}

/** Matches the folder in which the kubelet puts a ConfigMap's files, whose times differ in every pod. */
const PROJECTED = /\/\.\.\d{4}_\d\d_\d\d_[^/]*\//;
const ALLOW = { Allow: "GET, HEAD" };

async function folderFault(folder: string): Promise<string | undefined> {
  try {
    if (!(await stat(folder)).isDirectory()) return "is a file; name the folder that holds it";
    await access(folder, constants.X_OK);
    return undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return "does not exist; create it, or in a cluster mount it with podTemplate";
    return `cannot be read (${code}); check the path and let the replica's user read it`;
  }
}

const asFailure = (error: unknown): UpstreamFailure =>
  error instanceof UpstreamFailure ? error : new UpstreamFailure("origin-unreadable", "unsent", error);

/**
 * An origin that is a folder. Written by hand because the file-serving libraries write to a ServerResponse, follow
 * links out of their root, and take ETags from file times.
 */
export async function openDirectory(
  { directory, index = [DEFAULT_INDEX], cacheControl = DEFAULT_CACHE_CONTROL }: DirectorySettings,
  field: string,
  { clock, onCutShort }: { clock: Clock; onCutShort: (failure: UpstreamFailure) => void },
): Promise<Backend> {
  const folder = resolve(directory);
  const fault = await folderFault(folder);
  if (fault) throw new Error(`${field}.directory is ${folder}, which ${fault}`);
  const contentOf = createContentReader();

  async function serveFile(outgoing: UpstreamRequest, name: string, file: OpenFile, dateMs: number): Promise<Response> {
    let streaming = false;
    try {
      const { etag, length, whole } = await contentOf(file);
      // RFC 9110 §8.8.2.1: never later than the response itself.
      const modifiedMs = Math.floor(Math.min(Number(file.stats.mtimeMs), dateMs) / 1000) * 1000;
      const lastModifiedMs = PROJECTED.test(file.realPath) ? undefined : modifiedMs;
      return respondWithFile(outgoing, { name, length, etag, lastModifiedMs, dateMs, cacheControl }, (range) => {
        if (whole) return whole.subarray(range.first, range.last + 1);
        streaming = true;
        return streamFileRange(file, range).on(
          "error",
          (error) => error instanceof UpstreamFailure && onCutShort(error),
        );
      });
    } finally {
      if (!streaming) await file.handle.close();
    }
  }

  async function serve(outgoing: UpstreamRequest, dateMs: number): Promise<Response> {
    if (outgoing.method !== "GET" && outgoing.method !== "HEAD") return statusResponse(outgoing, 405, ALLOW);
    const [path = ""] = outgoing.target.split("?", 1);
    const segments = safePathSegments(path);
    if (!segments) return statusResponse(outgoing, 404);
    if (path.endsWith("/")) {
      for (const name of index) {
        const file = await openWithin(folder, [...segments, name]);
        if (typeof file === "object") return serveFile(outgoing, name, file, dateMs);
      }
      return statusResponse(outgoing, 404);
    }
    const found = await openWithin(folder, segments);
    if (found === undefined) return statusResponse(outgoing, 404);
    if (found !== "folder") return serveFile(outgoing, segments.at(-1)!, found, dateMs);
    // Built from the segments, so that `//example.org` cannot become a link to that host.
    const folderPath = segments.map((name) => `${encodeURIComponent(name)}/`).join("");
    const location = `/${folderPath}${outgoing.target.slice(path.length)}`;
    return statusResponse(outgoing, 301, { Location: location, "Cache-Control": cacheControl });
  }

  return {
    async fetch(_request, outgoing) {
      const dateMs = clock.nowMs();
      const response = await serve(outgoing, dateMs).catch((error: unknown) => Promise.reject(asFailure(error)));
      return { ...response, headers: response.headers.append("Date", formatHttpDate(dateMs)) };
    },
  };
}
