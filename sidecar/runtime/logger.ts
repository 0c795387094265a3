import { type Logger, pino, stdTimeFunctions } from "pino";

/** A replica's log of messages, which go to standard error as JSON. */
export function createLogger(replica: string): Logger {
  const formatters = { level: (level: string) => ({ level }) };
  return pino({ base: { replica }, timestamp: stdTimeFunctions.isoTime, formatters }, process.stderr);
}
