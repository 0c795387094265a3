import { randomBytes } from "node:crypto";
import { validateDatabaseToken } from "../../../crds/site/database.ts";
import { Unfit } from "../report.ts";
import type { Spec } from "../resources.ts";
import type { Section } from "./read.ts";
import { pathOf, type Server } from "./server.ts";

/** The password may hold any character, so the last `@` ends it. */
const MYSQL_URL = /^mysql:\/\/([^#@]+)(?:#(.*))?@([^@/]+)\/([^@/]+)$/i;

export function writeDatabases(server: Server, sections: Section[], site: Spec): void {
  const { resources, report } = server;
  for (const section of sections) {
    server.within({ ...section, parent: undefined }).each("GlobuleDatabase", ([address = "", secret = ""], source) => {
      if (/^https?:/i.test(address)) throw new Unfit("a home runs its own statements, and tunnels to no other");
      const [, username = "", password = "", host, database] = MYSQL_URL.exec(address) ?? [];
      if (username.trim() === "" || secret === "")
        throw new Unfit("it is not mysql://user#password@host/database and a secret");
      if (pathOf(section) === "/") throw new Unfit("it needs a Location of its own, such as /db/");
      const isWeak = validateDatabaseToken(secret) !== undefined;
      const token = isWeak ? randomBytes(24).toString("base64url") : secret;
      if (isWeak)
        report.note(
          source,
          "to do",
          "a token takes 16 or more characters, so the Secret has a new one; give it to the application",
        );
      const name = resources.addSecret(`${site.name}-database`, { username, password, token });
      report.note(
        source,
        "to do",
        "no SQL comes from a request; list the application's statements under reads and writes",
      );
      if (host!.toLowerCase() === "localhost")
        report.note(source, "to do", "localhost meant a Unix socket; set socket, or name the server in url");
      const settings = {
        url: `mysql://${host}/${database}`,
        credentialsSecretName: name,
        path: pathOf(section),
        tokenSecretRef: { name, key: "token" },
        reads: [],
      };
      site.append("origins", { value: { database: settings }, source });
    });
  }
}
