import { readHtpasswd } from "../../../crds/site/htpasswd.ts";
import { parseInteger } from "../amounts.ts";
import type { ConfigBlock, ImportJob } from "../directives.ts";
import { UNREAD } from "../files.ts";
import { type AclRule, openDestinations, writeAccess } from "../match/access.ts";
import { all, ALL_REQUESTS, exactly } from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import { unquoted } from "./read.ts";
import type { SquidSite } from "./site.ts";

/** The lists that Squid checks after http_access has let a request in. */
const LATER_LISTS = {
  "adapted_http_access http_access2": undefined,
  http_reply_access: "what it denies is refused before the origin is asked",
  miss_access: "the clients that it denies get no hits either",
};

/** The `basicAuth` of a rule. Undefined if no password file could be carried over. */
export function readLogins(
  conf: ConfigBlock,
  { files, resources, report }: ImportJob,
  name: string,
): object | undefined {
  const found: { secretRef?: object; realm?: string } = {};
  conf.each("auth_param", ([scheme = "", parameter = "", ...args], source) => {
    if (scheme.toLowerCase() !== "basic") throw new ImportError("clients can log in only by the Basic scheme");
    if (parameter.toLowerCase() === "realm") {
      const realm = unquoted(args.join(" "));
      if (!/^[ !#-[\]-~]{1,128}$/.test(realm))
        throw new ImportError("a realm takes printable ASCII, with no quote or backslash");
      found.realm = realm;
    } else if (parameter.toLowerCase() === "program") {
      if (!args[0]?.includes("ncsa_auth") || !args[1])
        throw new ImportError("passwords come from an htpasswd file, and from no helper");
      const htpasswd = files.readNamed(unquoted(args[1]));
      const parsed = htpasswd.length > 200_000 ? "the htpasswd file is too large for a Secret" : readHtpasswd(htpasswd);
      if (typeof parsed === "string") throw new ImportError(parsed);
      found.secretRef = { name: resources.addSecret(`${name}-users`, { htpasswd }), key: "htpasswd" };
    } else report.notNeeded(source, "no helper runs, and users' names keep their letter case");
  });
  return found.secretRef && found;
}

/** A line that denies by `maxconn` is a cap, and not a rule. */
function asConnectionCap({ acls, spec, report }: SquidSite, source: Directive): boolean {
  const [action = "", ...names] = source.args;
  const acl = action.toLowerCase() === "deny" && names.map((name) => acls.find(name, "maxconn")).find(Boolean);
  const cap =
    acl &&
    !spec.has("limits.connectionsPerClient") &&
    report.attempt(acl, () => parseInteger(acl.args[2], 1, 1_000_000));
  if (!cap) return false;
  spec.set("limits.connectionsPerClient", cap);
  report.changed(source, "limits.connectionsPerClient holds for every client, and answers 429");
  return true;
}

function laterDenials({ conf, acls, report }: SquidSite): AclRule[] {
  const denials = Object.entries(LATER_LISTS).flatMap(([names, difference]) => {
    const rules = acls.list(names);
    const when = acls.deniedBy(rules);
    const source = (rules.find(({ allows }) => !allows) ?? rules[0])?.source;
    if (when.upper.length === 0) conf.noteAll(names, "the list denies nothing");
    else if (difference) report.closed(source, difference);
    return when.upper.length > 0 ? [{ allows: false, when, source }] : [];
  });
  const bumps = conf.each("ssl_bump", ([action = "", ...names], source) => {
    if (!/^(terminate|splice|none)$/i.test(action))
      throw new ImportError("a tunnel is never looked into, so what it carries is neither checked nor cached");
    report.changed(source, "it is judged by the host in CONNECT, and not by the TLS handshake");
    return acls.rule(source, [action.toLowerCase() === "terminate" ? "deny" : "allow", ...names]);
  });
  const ended = acls.deniedBy([...bumps.map(({ value }) => value), { allows: true, when: ALL_REQUESTS }]);
  return [...denials, { allows: false, when: all([exactly({ methods: ["CONNECT"] }), ended]) }];
}

/** `first` comes before Squid's own rules. Gives those of http_access. */
export function writeSquidAccess(site: SquidSite, first: AclRule[], basicAuth: object | undefined): AclRule[] {
  const { conf, acls, spec, report, mode } = site;
  const lines = conf.all("http_access", UNREAD);
  const rules = lines.flatMap((source): AclRule[] => {
    if (source.key === UNREAD) return [{ allows: false, when: ALL_REQUESTS }];
    return asConnectionCap(site, source) ? [] : [acls.rule(source)];
  });
  if (lines.length === 0)
    report.closed(undefined, "there is no http_access, so every request is denied, as Squid denies it");
  // Where no line matches, Squid does the opposite of the last.
  rules.push({ allows: lines.at(-1)?.args[0]?.toLowerCase() === "deny", when: ALL_REQUESTS });
  writeAccess(spec, [...first, ...laterDenials(site), ...rules], report, basicAuth);
  if (mode === "Forward") openDestinations(spec, report, { tunnels: true });
  return rules;
}
