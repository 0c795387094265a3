import { validateClientCertificate } from "../../../crds/site/origin-tls.ts";
import type { AclRule } from "../match/access.ts";
import { all, exactly, not, type RequestSet } from "../match/request-set.ts";
import { ImportError } from "../report.ts";
import { distinct, portFields } from "../resources.ts";
import { clientsAllowed } from "./clients.ts";
import type { SquidPort } from "./ports.ts";
import type { SquidSite } from "./site.ts";

const MAX_LISTENERS = 16;
/** No connection comes from this address. */
const NOBODY = ["0.0.0.0"];

const isLoopback = ({ address }: SquidPort): boolean => /^(127\.|localhost$|\[::1\]$)/i.test(address ?? "");

/** Makes a Secret of a certificate and its key, which may share a file. Gives its name. */
export function identitySecret(
  { files, resources, spec }: SquidSite,
  certificateFile: string,
  keyFile = certificateFile,
): string {
  const blocks = (file: string, kind: string): string => {
    const found = files
      .readNamed(file)
      .match(new RegExp(`-----BEGIN [A-Z ]*${kind}-----[^-]*-----END [A-Z ]+-----`, "g"));
    return `${(found ?? []).join("\n")}\n`;
  };
  const data = { "tls.crt": blocks(certificateFile, "CERTIFICATE"), "tls.key": blocks(keyFile, "PRIVATE KEY") };
  if (validateClientCertificate(data))
    throw new ImportError("its files hold no certificate with an unencrypted key that fits it");
  return resources.addSecret(`${spec.name}-tls`, data, "kubernetes.io/tls");
}

/** Undefined if the certificate cannot be read and the site can do without this listener. */
function tlsOf(site: SquidSite, { source, options }: SquidPort): object | undefined {
  try {
    const [certificate, key] = [options.take("tls-cert", "cert"), options.take("tls-key", "key")];
    if (!certificate) throw new ImportError("it names no certificate");
    return { secretName: identitySecret(site, certificate, key) };
  } catch (error) {
    if (!(error instanceof ImportError)) throw error;
    const isNeeded = site.ports.every((port) => port.isSecure);
    const secretName = `${site.spec.name}-tls`;
    const remedy = isNeeded ? "" : ", and add a listener with that tls.secretName";
    site.report.toDo(source, `${error.message}; run kubectl create secret tls ${secretName}${remedy}`);
    return isNeeded ? { secretName } : undefined;
  }
}

/** The requests to deny in place of what kept clients from a port. `alike` holds the lines that have its number. */
function deniedAt({ report }: SquidSite, alike: SquidPort[]): RequestSet | undefined {
  const { source, options, number, address } = alike[0]!;
  const here = exactly({ ports: [portFields(number).port] });
  if (options.has("clientca")) {
    report.closed(source, "a listener checks no client's certificate, so every request to this port is denied");
    return here;
  }
  if (alike.every(isLoopback)) {
    report.changed(source, "a listener takes every address, so an access rule keeps this port to loopback clients");
    return all([here, not(exactly({ from: ["127.0.0.0/8", "::1"] }))]);
  }
  if (address) report.changed(source, "a listener takes every address; the Service says where it is reached");
}

function listenerFor(site: SquidSite, port: SquidPort, tls: object | undefined, names: Set<string>): object {
  const { source, options, number, intercepts } = port;
  const { report } = site;
  const from = options.has("require-proxy-header") ? clientsAllowed(site, "proxy_protocol_access") : undefined;
  if (from?.length === 0)
    report.closed(source, "proxy_protocol_access lets nobody connect; fill in proxyProtocol.from");
  if (portFields(number).servicePort)
    report.changed(source, "a pod needs this port itself, so only the Service offers it");
  options.take("ignore-cc", "allow-direct");
  options.reportRest(source, report);
  return {
    name: distinct(intercepts ? "intercept" : tls ? "https" : "http", names),
    ...portFields(number),
    tls,
    proxyProtocol: from && { from: from.length > 0 ? from : NOBODY },
    intercept: intercepts || undefined,
  };
}

/** Returns the access rules that the ports need. */
export function writeListeners(site: SquidSite): AclRule[] {
  const { spec, ports, report } = site;
  const names = new Set<string>();
  const listeners: object[] = [];
  const rules: AclRule[] = [];
  for (const alike of Map.groupBy(ports, ({ number }) => portFields(number).port).values()) {
    const port = alike[0]!;
    for (const { source } of alike.slice(1))
      report.dropped(source, `line ${port.source?.line} has this port, and a listener takes every address`);
    if (listeners.length === MAX_LISTENERS) {
      report.dropped(port.source, `a site has up to ${MAX_LISTENERS} listeners`);
      continue;
    }
    const tls = port.isSecure ? tlsOf(site, port) : undefined;
    if (port.isSecure && !tls) continue;
    const when = deniedAt(site, alike);
    if (when) rules.push({ allows: false, when });
    listeners.push(listenerFor(site, port, tls, names));
  }
  spec.set("listeners", listeners);
  if (!ports.some(({ options }) => options.has("require-proxy-header"))) {
    site.conf.noteAll("proxy_protocol_access", `no port of ${spec.name} has require-proxy-header`);
  }
  const defaultSite = ports.find((port) => port.defaultSite)?.defaultSite;
  if (site.mode === "Reverse" && defaultSite) spec.set("hosts", [defaultSite, "*"]);
  return rules;
}
