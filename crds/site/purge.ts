import { z } from "zod";
import { networks, port } from "../fields/network.ts";
import { keyRef } from "../fields/reference.ts";
import { withRules } from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";

export const DEFAULT_MAX_DELAY = "10s";

const purgeToken = keyRef("Secret", (value) =>
  /^[!-~]+$/.test(value.trim()) ? undefined : "a purge token takes printable ASCII with no spaces, and is not empty",
);

const maxDelay = durationIn({ min: "1s", max: "1h" }, "maxDelay is from 1s to 1h");

const purge = withRules(
  z.strictObject({
    from: networks.min(1).optional().describe("Networks that may purge. With a token too, both must hold."),
    tokenSecretRef: purgeToken
      .optional()
      .describe("The token that a purge must carry, as `Authorization: Bearer TOKEN` or `X-Purge-Token: TOKEN`."),
    maxDelay: maxDelay
      .default(DEFAULT_MAX_DELAY)
      .describe("The longest that a replica goes on using a copy after a purge that could not reach it."),
    htcp: z
      .strictObject({ port: port.default(4827).describe("The UDP port.") })
      .optional()
      .describe("Takes HTCP CLR datagrams from the networks in `from`. Absent: no HTCP."),
  }),
  {
    cel: "!has(self.htcp) || (has(self.from) && !has(self.tokenSecretRef))",
    isValid: ({ htcp, from, tokenSecretRef }) => !htcp || (from !== undefined && !tokenSecretRef),
    message: "HTCP cannot carry a token; give from, and leave out tokenSecretRef",
    field: "htcp",
  },
);

export const purgeFields = {
  purge: purge
    .optional()
    .describe("Who may purge over the listeners. With neither `from` nor a token, or absent: nobody."),
};
