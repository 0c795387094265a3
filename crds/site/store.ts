import { z } from "zod";
import { size } from "../fields/units.ts";

export const storeFields = {
  store: z
    .strictObject({
      memory: size.default("256Mi").describe("Each replica's memory for entries. The pod's limit is derived from it."),
      disk: size.optional().describe("Each replica's disk space for entries. Absent: no disk."),
    })
    .prefault({})
    .describe("Where a replica keeps entries."),
};
