import { createWriteStream, fstatSync } from "node:fs";
import { collectDefaultMetrics, Registry } from "prom-client";
import { Replica } from "./replica.ts";
import { systemClock } from "./runtime/clock.ts";
import type { Host } from "./runtime/host/host.ts";
import { createLogger } from "./runtime/logger.ts";

/** Of Node's own metrics, these end in `_total` without being counters, which Prometheus's linter refuses. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

/** Node writes to a file or a terminal synchronously, so a hung disk or Ctrl-S would stop the serving too. */
function openAccessLog(): NodeJS.WritableStream {
  const kind = fstatSync(1);
  return kind.isFIFO() || kind.isSocket() ? process.stdout : createWriteStream("", { fd: 1, autoClose: false });
}

/** Runs one replica until it gets SIGTERM or SIGINT, then drains and exits. */
export async function runSidecar(host: Host): Promise<void> {
  const log = createLogger(host.replica);
  const metrics = new Registry();
  collectDefaultMetrics({ register: metrics, eventLoopMonitoringPrecision: 100 });
  for (const name of MISNAMED) metrics.removeSingleMetric(name);

  const accessLog = openAccessLog();
  // Losing the reader of the logs is no reason to stop serving.
  for (const stream of [accessLog, process.stderr]) stream.on("error", () => {});
  // A fault in one request's work must not cost every other client its connection, and the pool its entries.
  process.on("unhandledRejection", (error) => log.error({ err: error }, "a task failed unexpectedly"));

  const replica = new Replica({ host, clock: systemClock, log, metrics, accessLog });
  const signalled = new Promise<string>((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  try {
    log.info({ signal: await Promise.race([signalled, replica.run()]) }, "draining");
    await replica.drain();
    log.info("stopped");
  } catch (error) {
    log.fatal({ err: error }, "this replica cannot go on");
    process.exitCode = 1;
  }
  // What is still queued for a pipe would be lost by an exit, but a stuck reader must not hold it up.
  setTimeout(() => process.exit(), 1000);
  accessLog.write("", () => process.stderr.write("", () => process.exit()));
}
