import type { TrafficReport } from "../../crds/traffic.ts";
import type { SiteFilters } from "../filters/site-filters.ts";
import type { RequestHandler } from "../listen/handler.ts";
import type { Component, Context, Current } from "../runtime/component.ts";
import { type AccessLogFormat, type AccessRecord, compileAccessLogFormat } from "./access-log-formats.ts";
import { LogSink } from "./log-sink.ts";
import { publishTrafficMetrics } from "./metrics.ts";
import { TrafficCounters } from "./traffic.ts";

/** A second destination for access records, such as a remote's home. */
export interface AccessRecordSink {
  add(record: AccessRecord): void;
}

interface TelemetryDependencies {
  filters: Pick<SiteFilters, "identifier" | "bans">;
  secondLog: Current<AccessRecordSink | undefined>;
}

/** Counts and logs each request once it has finished. */
export interface Telemetry extends Component {
  record: RequestHandler["finished"];
  status(): TrafficReport;
}

export function createTelemetry(context: Context, { filters, secondLog }: TelemetryDependencies): Telemetry {
  const { clock } = context;
  const traffic = new TrafficCounters();
  const sink = new LogSink(context.accessLog, context.log);
  let format: AccessLogFormat | undefined;
  publishTrafficMetrics(context.metrics, traffic, filters.bans, sink);

  return {
    record(raw, response, bodyBytes, whole) {
      const { request, startedMs } = raw;
      traffic.count(request, response, bodyBytes, startedMs);
      const second = secondLog.current;
      const isLogged = format !== undefined && sink.hasRoom();
      if (!isLogged && !second) return;
      const durationMs = clock.steadyMs() - startedMs;
      const client = request?.client ?? filters.identifier.clientOf(raw);
      const record = { raw, request, client, response, bodyBytes, whole, durationMs, nowMs: clock.nowMs() };
      if (isLogged) sink.add(format!(record));
      second?.add(record);
    },

    prepare({ config }) {
      const next = compileAccessLogFormat(config.site.accessLog);
      return { commit: () => void (format = next) };
    },

    status: () => ({ ...traffic.report(), bannedClients: filters.bans.count(), droppedLogRecords: sink.dropped }),
    close: async () => sink.flush(),
  };
}
