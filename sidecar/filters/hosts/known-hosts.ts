import type { RequestFilter } from "../../http/filter.ts";
import { isPurge } from "../../http/request.ts";
import { UNKNOWN_HOST } from "../refusals.ts";

/** Rejects a request for a host that the site does not list. A purge by tag needs no host, so purges check their own. */
export const knownHosts: RequestFilter = (request) =>
  request.served || isPurge(request.method) ? request : UNKNOWN_HOST;
