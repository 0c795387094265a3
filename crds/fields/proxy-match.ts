import { z } from "zod";
import { match } from "./match.ts";
import { networks } from "./network.ts";
import { nonEmptyList, withRules } from "./rule.ts";

export function portRangeBounds(range: number | string): [first: number, last: number] {
  const [first = 0, last = first] = String(range).split("-").map(Number);
  return [first, last];
}

const RANGE_REMEDY = "write a port such as 443, or a range such as 1024-65535";
const portRange = withRules(
  z.union(
    [
      z.int().min(1, RANGE_REMEDY).max(65535, RANGE_REMEDY),
      z
        .string()
        .max(11, RANGE_REMEDY)
        .regex(/^[1-9][0-9]{0,4}(-[1-9][0-9]{0,4})?$/, RANGE_REMEDY),
    ],
    RANGE_REMEDY,
  ),
  {
    isValid(range) {
      const [first, last] = portRangeBounds(range);
      return first <= last && last <= 65535;
    },
    message: "a range goes from a lower port to a higher one, up to 65535",
  },
);
export const portRanges = z.array(portRange).max(256);
export type PortRanges = z.infer<typeof portRanges>;

export const proxyMatch = match
  .extend({
    to: networks
      .min(1)
      .optional()
      .describe("Forward mode only: networks that hold the address which the request's host resolves to."),
    toPorts: portRanges.min(1).optional().describe("The port in the URL, or the scheme's own: `443` or `1024-65535`."),
    users: nonEmptyList(z.string().min(1).max(255), 1024)
      .optional()
      .describe('Globs for the name that the client has logged in with. `["*"]` is anybody who has.'),
  })
  .meta({ title: "ProxyMatch" })
  .describe("A Match with three more keys, for the rules that say who may go where, and by which way.");
export type ProxyMatch = z.infer<typeof proxyMatch>;

/** Which requests a rule is for. */
export const ruleScopeFields = {
  match: proxyMatch.optional().describe("The requests that it is for. Absent: all."),
  except: nonEmptyList(proxyMatch, 16).optional().describe("It is not for a request that any of these matches."),
};
export type RuleScope = z.infer<z.ZodObject<typeof ruleScopeFields>>;

export function usesMatchKey(key: keyof ProxyMatch, { match: own = {}, except = [] }: RuleScope): boolean {
  return [own, ...except].some((one) => one[key] !== undefined);
}
