import { createWriteStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import type { RoutingSource } from "../../../crds/redirector.ts";
import { TableBuilder, type TableData } from "./builder.ts";
import { readBzip2 } from "./bzip2.ts";
import { createSourceReader } from "./formats.ts";

const MAX_DOWNLOAD_BYTES = 4 * 1024 ** 3;
const CAUSES: Record<string, string | undefined> = {
  ENOENT: "there is no such file",
  EACCES: "the file may not be read",
  Z_BUF_ERROR: "the gzip stream is cut off",
  Z_DATA_ERROR: "the gzip stream is corrupt",
};
const OTHER_PACKINGS = { "504b0304": "zip", fd377a58: "xz", "28b52ffd": "zstd" } as Record<string, string | undefined>;

async function download(url: string, file: string): Promise<void> {
  try {
    const response = await fetch(url, { headers: { "user-agent": "spindrift", "accept-encoding": "identity" } });
    if (response.status !== 200 || !response.body) throw new Error(`the server answered ${response.status}`);
    const bounded = async function* (chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
      let bytes = 0;
      for await (const chunk of chunks) {
        if ((bytes += chunk.length) > MAX_DOWNLOAD_BYTES) throw new Error("it is over 4Gi");
        yield chunk;
      }
    };
    await pipeline(response.body, bounded, createWriteStream(file));
  } catch (error) {
    const { message, code } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
    throw new Error(`the download failed: ${message || code}`, { cause: error });
  }
}

async function readFile(path: string, table: TableBuilder): Promise<void> {
  // Opening a pipe would block a thread that nothing can stop.
  if (!(await stat(path)).isFile()) throw new Error("it is not a regular file");
  const file = await open(path);
  try {
    const reader = createSourceReader(table);
    const magic = (await file.read(Buffer.alloc(4), 0, 4, 0)).buffer.toString("hex");
    const consume = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
      for await (const chunk of chunks) reader.write(chunk);
    };
    if (OTHER_PACKINGS[magic]) throw new Error(`it is packed with ${OTHER_PACKINGS[magic]}; use gzip, bzip2 or none`);
    if (magic.startsWith("425a68")) readBzip2(file.fd, reader.write);
    else if (!magic.startsWith("1f8b08")) await consume(file.createReadStream({ start: 0 }));
    else {
      const gunzip = createGunzip({ chunkSize: 64 * 1024 });
      const packed = file.createReadStream({ start: 0 }).on("error", (error) => gunzip.destroy(error));
      await consume(packed.pipe(gunzip));
    }
    reader.end();
  } finally {
    await file.close();
  }
}

/** Builds one table from all sources, or throws and names the one at fault. Downloads pass through `scratchFile`. */
export async function readRoutingSources(sources: RoutingSource[], scratchFile: string): Promise<TableData> {
  const table = new TableBuilder();
  for (const [i, { path, url }] of sources.entries()) {
    try {
      if (url !== undefined) await download(url, scratchFile);
      await readFile(path ?? scratchFile, table);
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      // The query is left out of the message, since it may hold a signature.
      const name = (path ?? url?.replace(/\?.*/, ""))?.slice(0, 512);
      throw new Error(`spec.routing.sources[${i}] (${name}): ${CAUSES[code] ?? message}`, { cause: error });
    }
  }
  return table.finish();
}
