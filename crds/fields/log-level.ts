import { z } from "zod";

export const logLevel = z
  .enum(["Debug", "Info", "Warn", "Error"])
  .default("Info")
  .describe("The least level of the messages that replicas log. It changes live, and does not affect the access log.");
