import { randomBytes } from "node:crypto";
import { validateDatabaseToken } from "../../../crds/site/database.ts";
import { ImportError } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import type { Section } from "./read.ts";
import { type ApacheServer, sectionPath } from "./server.ts";

/** The password may hold any character, so the last `@` ends it. */
const MYSQL_URL = /^mysql:\/\/([^#@]+)(?:#(.*))?@([^@/]+)\/([^@/]+)$/i;

export function writeDatabases(server: ApacheServer, sections: Section[], site: SpecBuilder): void {
  const { resources, report } = server;
  for (const section of sections) {
    server.within({ ...section, parent: undefined }).each("GlobuleDatabase", ([address = "", secret = ""], source) => {
      if (/^https?:/i.test(address)) throw new ImportError("a home runs its own statements, and tunnels to no other");
      const [, username = "", password = "", host, database] = MYSQL_URL.exec(address) ?? [];
      if (username.trim() === "" || secret === "")
        throw new ImportError("it is not mysql://user#password@host/database and a secret");
      if (sectionPath(section) === "/") throw new ImportError("it needs a Location of its own, such as /db/");
      const isWeak = validateDatabaseToken(secret) !== undefined;
      const token = isWeak ? randomBytes(24).toString("base64url") : secret;
      if (isWeak)
        report.toDo(
          source,
          "a token takes 16 or more characters, so the Secret has a new one; give it to the application",
        );
      const name = resources.addSecret(`${site.name}-database`, { username, password, token });
      report.toDo(source, "no SQL comes from a request; list the application's statements under reads and writes");
      if (host!.toLowerCase() === "localhost")
        report.toDo(source, "localhost meant a Unix socket; set socket, or name the server in url");
      const settings = {
        url: `mysql://${host}/${database}`,
        credentialsSecretName: name,
        path: sectionPath(section),
        tokenSecretRef: { name, key: "token" },
        reads: [],
      };
      site.append("origins", { value: { database: settings }, source });
    });
  }
}
