import { z } from "zod";
import { hostPattern, port, portName } from "../fields/network.ts";
import { uniqueBy, withRules } from "../fields/rule.ts";

const listener = z.strictObject({
  name: portName.describe("Names the listener, and its port in the pod and the Service."),
  port: port.describe("The port that a replica listens on. Under `spindrift up`, 0 picks a free one."),
  servicePort: port.min(1).optional().describe("The Service's port for this listener. Absent: the same as `port`."),
});

export const frontDoorFields = {
  hosts: z
    .array(hostPattern)
    .min(1)
    .max(256)
    .optional()
    .describe("The hosts that this site serves; others get 421. The first serves requests with no Host. Absent: any."),
  listeners: withRules(z.array(listener).min(1).max(16), uniqueBy("name", "give each listener a name of its own"))
    .prefault([{ name: "http", port: 8080 }])
    .describe("Where clients connect."),
};
