import { redirectorReport, type RedirectorReport } from "../../crds/redirector/report.ts";
import type { ObservedReplica } from "./replicas.ts";

const WORST_FIRST = ["Down", "Failed", "Stale", "Unknown", "Loading", "Up", "Loaded"];

/** Replicas probe on their own and may disagree. The status shows the worst that any of them sees. */
export function aggregateTargetHealth(
  replicas: ObservedReplica[],
  serial: string | undefined,
): Partial<RedirectorReport> {
  const running = replicas.filter(({ ready, report }) => ready && report);
  const current = running.filter(({ report }) => report?.serial === serial);
  const reports = (current.length > 0 ? current : running).flatMap(
    ({ report }) => redirectorReport.safeParse(report).data ?? [],
  );
  const worst = <Item>(items: Item[], stateOf: (item: Item) => string): Item | undefined =>
    items.toSorted((a, b) => WORST_FIRST.indexOf(stateOf(a)) - WORST_FIRST.indexOf(stateOf(b)))[0];
  const statuses = reports.flatMap(({ targets }) => targets);
  return {
    targets: reports[0]?.targets.map(
      (target) =>
        worst(
          statuses.filter(({ name }) => name === target.name),
          ({ health }) => health,
        ) ?? target,
    ),
    routing: worst(
      reports.flatMap(({ routing }) => routing ?? []),
      ({ state }) => state,
    ),
  };
}
