import type { ConfigBlock } from "../directives.ts";
import type { ImportJob } from "../job.ts";
import type { SpecBuilder } from "../resources.ts";
import type { Acls } from "./acls.ts";
import type { SiteMode, SquidPort } from "./ports.ts";

/** One CacheSite in the making. A Squid that is both a proxy and an accelerator becomes two. */
export interface SquidSite extends Pick<ImportJob, "files" | "report" | "resources"> {
  conf: ConfigBlock;
  spec: SpecBuilder;
  mode: SiteMode;
  ports: SquidPort[];
  acls: Acls;
}
