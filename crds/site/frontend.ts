import { hostPattern } from "../fields/network.ts";
import { nonEmptyList } from "../fields/rule.ts";
import { access, accessLog } from "./access.ts";
import { errorPages } from "./error-pages.ts";
import { headerFields } from "./header-rules.ts";
import { limits } from "./limits.ts";
import { listeners, trustFields } from "./listeners.ts";
import { rateFields } from "./rates.ts";

export const frontendFields = {
  hosts: nonEmptyList(hostPattern, 256)
    .optional()
    .describe("The hosts that this site serves; others get 421. The first serves requests with no Host. Absent: any."),
  listeners: listeners.prefault([{ name: "http", port: 8080 }]).describe("Where clients connect."),
  ...trustFields,
  limits,
  access,
  ...rateFields,
  ...headerFields,
  errorPages,
  accessLog,
};
