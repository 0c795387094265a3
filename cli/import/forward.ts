import type { ImportReport } from "./report.ts";
import type { SpecBuilder } from "./resources.ts";

/** Link-local addresses are left out, as are the other ranges in which clouds hand out credentials. */
const PRIVATE_NETWORKS = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "::1"];

/** The old proxies reach whatever their access rules allow, so the guards of Forward mode are left to those rules. */
export function openDestinations(site: SpecBuilder, report: ImportReport, { tunnels }: { tunnels: boolean }): void {
  site.set("forward", {
    connectPorts: tunnels ? ["1-65535"] : [],
    httpPorts: ["1-65535"],
    treatAsPublic: PRIVATE_NETWORKS,
  });
  const reason =
    "private and loopback destinations stay open, which in a cluster includes its Services: narrow forward.treatAsPublic; " +
    "link-local and other internal ones are now refused unless a rule names them";
  report.changed(undefined, reason);
}
