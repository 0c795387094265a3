import { RE2JS } from "re2js";
import { z } from "zod";
import { hostPattern, networks, port, token } from "./network.ts";
import { nonEmptyList, withRules } from "./rule.ts";

/** Text in which `*` stands for any run of characters. */
export const glob = z.string().min(1).max(1024);

function compiles(pattern: string): boolean {
  try {
    RE2JS.compile(pattern);
    return true;
  } catch {
    return false;
  }
}

const regex = withRules(z.string().min(1).max(1024), {
  isValid: compiles,
  message: "write a regular expression in RE2 syntax, which has no look-around and no back-references",
});

function anyOf<Item extends z.ZodType>(item: Item, description: string): z.ZodOptional<z.ZodArray<Item>> {
  return nonEmptyList(item, 256).optional().describe(description);
}

export const match = z
  .strictObject({
    hosts: anyOf(hostPattern, "Host names, without a port. `*` stands for any run of characters."),
    paths: anyOf(
      glob.regex(/^[/*]/, "a path starts with / or *"),
      "Globs for the whole path, decoded and without its query. `*` crosses `/`.",
    ),
    pathRegex: regex.optional().describe("An RE2 expression that is searched for in the decoded path."),
    methods: anyOf(token, "Request methods, such as GET."),
    from: networks.min(1).optional().describe("Networks that hold the client's address."),
    headers: z
      .record(token, nonEmptyList(glob, 64))
      .meta({ maxProperties: 32 })
      .optional()
      .describe('Request headers, each with globs for its value. `["*"]` asks only that the header is there.'),
    ports: anyOf(port, "Declared ports of the listener that took the request."),
  })
  .meta({ title: "Match" })
  .describe("Which requests this applies to. All given keys must hold, and any value of a key may.");
export type Match = z.infer<typeof match>;
