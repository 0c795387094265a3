import { readdir, realpath, stat } from "node:fs/promises";
import { join, sep } from "node:path";
import { DEFAULT_INDEX, type OriginSettings } from "../../../crds/site/origins.ts";
import { safePathSegments } from "../../origin/directory/root.ts";
import type { InventoryItem } from "./protocol.ts";

interface Walk {
  root: string;
  indexNames: string[];
  /** The real paths of the folders that lead here, so that a link to one of them is not followed for ever. */
  ancestors: string[];
}

async function* filesBelow(walk: Walk, folder: string, url: string, path: string): AsyncGenerator<InventoryItem> {
  const { root, indexNames, ancestors } = walk;
  const indexes: string[] = [];
  // A folder that is gone or unreadable is skipped, since the origin serves nothing from it either.
  const names = await readdir(folder).catch((error: unknown) => (folder === root ? Promise.reject(error) : []));
  for (const name of names) {
    const own = `${path}/${encodeURIComponent(name)}`;
    const real = safePathSegments(own) && (await realpath(join(folder, name)).catch(() => {}));
    if (!real || !(real + sep).startsWith(join(root, sep)) || ancestors.includes(real)) continue;
    const stats = await stat(real).catch(() => {});
    if (stats?.isDirectory()) yield* filesBelow({ ...walk, ancestors: [...ancestors, real] }, real, url, own);
    if (!stats?.isFile()) continue;
    const edition = [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join();
    if (indexNames.includes(name)) indexes.push(edition);
    yield { url: url + own, edition };
  }
  if (indexes.length === 0) return;
  yield { url: `${url}${path}/`, edition: indexes.join() };
  if (path !== "") yield { url: url + path, edition: "folder" };
}

/** Every URL at which a directory origin has something, under one of its hosts. Throws if its folder is gone. */
export async function* filesOf(
  origins: OriginSettings[],
  siteHosts: string[] | undefined,
): AsyncGenerator<InventoryItem> {
  for (const { directory, index = [DEFAULT_INDEX], match, weight } of origins) {
    if (directory === undefined || weight === 0) continue;
    const root = await realpath(directory);
    const taken = origins.flatMap((origin) => origin.match?.hosts ?? []);
    const host = match?.hosts?.[0] ?? siteHosts?.find((name) => !taken.includes(name)) ?? siteHosts?.[0] ?? "localhost";
    yield* filesBelow(
      { root, indexNames: index, ancestors: [root] },
      root,
      `http://${host.replaceAll("*", "any")}`,
      "",
    );
  }
}
