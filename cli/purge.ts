import { CliError, printable } from "./output.ts";
import { callAnyReplica } from "./running/admin.ts";
import { type FindOptions, findPool } from "./running/find.ts";

/** The purge stands, but a replica has not confirmed it. */
const EXIT_UNCONFIRMED = 2;

export interface PurgeOptions extends FindOptions {
  prefix?: string[];
  tag?: string[];
  all?: boolean;
  soft?: boolean;
}

export async function purgeCommand(urls: string[], options: PurgeOptions): Promise<void> {
  const { prefix: prefixes, tag: tags, all: everything, soft } = options;
  if (urls.length === 0 && !prefixes && !tags && !everything) {
    throw new CliError("say what to purge: URLs, --prefix, --tag or --all");
  }
  const site = await findPool(options, "CacheSite");
  const request = { ...(urls.length > 0 && { urls }), prefixes, tags, everything, soft };
  // Purging twice does no harm, so another replica may be asked when one gives no answer.
  const { body } = await callAnyReplica<{ unreached: string[]; message: string }>(site, "/purge", request);
  if (options.output === "json") console.log(JSON.stringify(body, null, 2));
  else console.log(printable(`CacheSite ${site.name} ${site.where}: ${body.message}`));
  if (body.unreached.length > 0) process.exitCode = EXIT_UNCONFIRMED;
}
