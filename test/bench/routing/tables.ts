import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";

/** As many as RouteViews' IPv4 table of March 2017 and CAIDA's links of June 2012 have. */
const WHOLE = { prefixes: 694_682, links: 121_309, systems: 57_000 };
const LENGTHS = [24, 24, 24, 24, 24, 24, 23, 22, 22, 21, 20];

export interface Tables {
  paths: string[];
  origin: string;
}

export function seededRandom(seed: number) {
  return (below: number) => {
    seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((seed / 2 ** 32) * below);
  };
}

export const dotted = (word: number) => [24, 16, 8, 0].map((shift) => (word >>> shift) & 255).join(".");

/** A pfx2as file and an as-rel file, `scale` times the size of the real ones. */
export function generateTables(folder: string, scale: number): Tables {
  const random = seededRandom(1);
  const [prefixes, links, systems] = Object.values(WHOLE).map((count) => Math.round(count * scale));
  const step = (222 << 16) / prefixes;
  const routes = Array.from({ length: prefixes }, (_, i) => {
    const start = (1 << 16) + Math.floor(i * step);
    // A prefix is as wide as its start allows, so that no two are the same.
    const bits = Math.max(LENGTHS[random(LENGTHS.length)], 24 - (31 - Math.clz32(start & -start)));
    return `${dotted(start << 8)}\t${bits}\t${1 + random(systems)}\n`;
  });
  // Low numbers get most links, as the large carriers do.
  const pairs = Array.from({ length: links }, (_, i) => {
    const customer = 2 + (i % (systems - 1));
    return `${1 + random(1 + random(customer - 1))}|${customer}|-1\n`;
  });
  const paths = [join(folder, `${scale}.pfx2as.gz`), join(folder, `${scale}.as-rel`)];
  writeFileSync(paths[0], gzipSync(routes.join(""), { level: 1 }));
  writeFileSync(paths[1], pairs.join(""));
  return { paths, origin: "generated" };
}

/** The files in SPINDRIFT_ROUTING_TABLES: a pfx2as file, plain or gzip, then an as-rel file, parted as in PATH. */
export function realTables(): Tables | undefined {
  const paths = process.env.SPINDRIFT_ROUTING_TABLES?.split(delimiter).filter(Boolean);
  return paths?.length ? { paths: paths.map((path) => resolve(path)), origin: "real" } : undefined;
}

/** The first address of each IPv4 prefix in the pfx2as file. */
export function addressesIn({ paths: [path] }: Tables): string[] {
  const bytes = readFileSync(path);
  return String(bytes[0] === 0x1f ? gunzipSync(bytes) : bytes).match(/^[0-9.]+(?=\s)/gm);
}
