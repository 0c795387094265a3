import { z } from "zod";
import { httpUrl } from "../fields/network.ts";
import { withRules } from "../fields/rule.ts";

const origin = withRules(
  z.strictObject({
    url: httpUrl.optional().describe("The web server's address, such as `http://mediawiki:8080`."),
    directory: z.string().min(1).max(1024).optional().describe("A folder whose files are served."),
  }),
  {
    cel: "has(self.url) != has(self.directory)",
    holds: ({ url, directory }) => (url === undefined) !== (directory === undefined),
    message: "give either url or directory",
  },
);

export const originFields = {
  origins: z.array(origin).min(1).max(64).describe("Where content comes from."),
};
