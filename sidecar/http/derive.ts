import type { Fields } from "./fields.ts";
import type { Request } from "./request.ts";

type Changes = Partial<Pick<Request, "method" | "keyBase" | "target" | "body" | "databaseId">>;

/** A request that the site makes of a client's. `edit` changes both its own fields and those that go upstream. */
export function deriveRequest(from: Request, changes: Changes, edit: (headers: Fields) => Fields): Request {
  const { method, scheme, host, authority, keyBase, target, path, port, client, ends, user, destination } = from;
  let upstreamHeaders: Fields | undefined;
  return {
    method,
    scheme,
    host,
    authority,
    keyBase,
    target,
    path,
    port,
    client,
    ends,
    user,
    destination,
    databaseId: from.databaseId,
    body: undefined,
    upgrade: undefined,
    ...changes,
    headers: edit(from.headers),
    upstreamHeaders: () => (upstreamHeaders ??= edit(from.upstreamHeaders())),
    get signal(): AbortSignal {
      return from.signal;
    },
    interim() {},
  };
}
