import type { RedirectorConfig } from "../../crds/rendered.ts";
import type { Context } from "../part.ts";
import type { Role } from "../role.ts";

export function createRedirector(_context: Context): Role<RedirectorConfig> {
  return {
    configure: () => Promise.reject(new Error("this build cannot run a Redirector")),
    start: async () => {},
    addresses: () => ({ listeners: {} }),
    status: () => ({ targets: [] }),
    drain: async () => {},
  };
}
