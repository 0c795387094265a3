import { type ImportJob, reportUnsupported, words } from "../directives.ts";
import { UNREAD } from "../files.ts";
import { type Directive, ImportError } from "../report.ts";
import { importHome } from "./home.ts";
import { descendantsOf, readApache } from "./read.ts";
import { importRedirector, importRemote } from "./remote.ts";
import { serversOf } from "./server.ts";
import { GLOBULE } from "./vocabulary.ts";

const ROLES = new Map([
  ["globulereplicafor", importRemote],
  ["globulebackupfor", importRemote],
  ["globuleredirectorfor", importRedirector],
]);

export function importGlobule(job: ImportJob): void {
  const { report } = job;
  const root = readApache(job);
  const directives = [root, ...descendantsOf(root)]
    .flatMap((section) => section.directives)
    .filter(({ key }) => key !== UNREAD);
  reportUnsupported(directives, GLOBULE, report);

  const seen = new Set<Directive>();
  let count = 0;
  for (const server of serversOf(root, job, seen)) {
    const own = [server.section, ...(server.section === root ? server.sections : descendantsOf(server.section))];
    if (importHome(server, own)) count++;
    for (const section of own) {
      for (const source of section.directives.filter(({ key }) => ROLES.has(key))) {
        seen.add(source);
        report.attempt(source, () => {
          ROLES.get(source.key)!(server, section, source);
          count++;
        });
      }
    }
  }
  if (count === 0)
    throw new ImportError(
      "no section has GlobuleReplicate on, GlobuleReplicaFor, GlobuleBackupFor or GlobuleRedirectorFor",
    );

  const carried = words(GLOBULE.carried.toLowerCase());
  for (const directive of directives.filter((one) => carried.includes(one.key) && !seen.has(one))) {
    const isTunnel = directive.key === "globuledatabase" && /^https?:/i.test(directive.args[0] ?? "");
    if (isTunnel)
      report.notNeeded(directive, "a remote learns the database's path, statements and token from its home");
    else
      report.dropped(
        directive,
        "no imported site has a use for it where it stands; a home takes its settings from the first section that it exports",
      );
  }
}
