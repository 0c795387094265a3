import type { Directives } from "../directives.ts";
import type { Job } from "../job.ts";
import type { Spec } from "../resources.ts";
import type { Acls } from "./acls.ts";
import type { Mode, Port } from "./ports.ts";

/** One CacheSite in the making. A Squid that is both a proxy and an accelerator becomes two. */
export interface Site extends Pick<Job, "files" | "report" | "resources"> {
  conf: Directives;
  spec: Spec;
  mode: Mode;
  ports: Port[];
  acls: Acls;
}
