import { validateClientCertificate } from "../../../crds/site/origin-tls.ts";
import type { AclRule } from "../match/access.ts";
import { all, exactly, not } from "../match/request-set.ts";
import { ImportError } from "../report.ts";
import { distinct, portFields } from "../resources.ts";
import { clientsAllowed } from "./clients.ts";
import type { SquidOptions } from "./options.ts";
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

function certificateOf(site: SquidSite, options: SquidOptions): string {
  const [certificate, key] = [options.take("tls-cert", "cert"), options.take("tls-key", "key")];
  if (!certificate) throw new ImportError("it names no certificate");
  return identitySecret(site, certificate, key);
}

/** Undefined: it is left out. */
function tlsOf(site: SquidSite, { source, options }: SquidPort, isOnlyChance: boolean): object | undefined {
  try {
    return { secretName: certificateOf(site, options) };
  } catch (error) {
    if (!(error instanceof ImportError)) throw error;
    const secretName = `${site.spec.name}-tls`;
    const remedy = isOnlyChance ? "" : ", and add a listener with that tls.secretName";
    site.report.toDo(source, `${error.message}; run kubectl create secret tls ${secretName}${remedy}`);
    return isOnlyChance ? { secretName } : undefined;
  }
}

/** Gives the access rules that stand for what kept clients from a port. */
export function writeListeners(site: SquidSite): AclRule[] {
  const { spec, ports, report } = site;
  const names = new Set<string>();
  const listeners: object[] = [];
  const rules: AclRule[] = [];
  for (const alike of Map.groupBy(ports, ({ number }) => portFields(number).port).values()) {
    const [port, ...repeats] = alike as [SquidPort, ...SquidPort[]];
    const { source, options, number, isSecure, intercepts } = port;
    for (const repeat of repeats)
      report.dropped(repeat.source, `line ${source?.line} has this port, and a listener takes every address`);
    if (listeners.length === MAX_LISTENERS) {
      report.dropped(source, `a site has up to ${MAX_LISTENERS} listeners`);
      continue;
    }
    const tls = isSecure
      ? tlsOf(
          site,
          port,
          ports.every((one) => one.isSecure),
        )
      : undefined;
    if (isSecure && !tls) continue;

    const here = exactly({ ports: [portFields(number).port] });
    if (options.has("clientca")) {
      report.closed(source, "a listener checks no client's certificate, so every request to this port is denied");
      rules.push({ allows: false, when: here });
    } else if (alike.every(isLoopback)) {
      report.changed(source, "a listener takes every address, so an access rule keeps this port to loopback clients");
      rules.push({ allows: false, when: all([here, not(exactly({ from: ["127.0.0.0/8", "::1"] }))]) });
    } else if (port.address)
      report.changed(source, "a listener takes every address; the Service says where it is reached");

    const from = options.has("require-proxy-header") ? clientsAllowed(site, "proxy_protocol_access") : undefined;
    if (from?.length === 0)
      report.closed(source, "proxy_protocol_access lets nobody connect; fill in proxyProtocol.from");
    if (portFields(number).servicePort)
      report.changed(source, "a pod needs this port itself, so only the Service offers it");
    listeners.push({
      name: distinct(intercepts ? "intercept" : isSecure ? "https" : "http", names),
      ...portFields(number),
      tls,
      proxyProtocol: from && { from: from.length > 0 ? from : NOBODY },
      intercept: intercepts || undefined,
    });
    options.take("ignore-cc", "allow-direct");
    options.reportRest(source, report);
  }
  spec.set("listeners", listeners);
  if (!ports.some(({ options }) => options.has("require-proxy-header"))) {
    site.conf.dismiss("proxy_protocol_access", `no port of ${spec.name} has require-proxy-header`);
  }
  const defaultSite = ports.find((port) => port.defaultSite)?.defaultSite;
  if (site.mode === "Reverse" && defaultSite) spec.set("hosts", [defaultSite, "*"]);
  return rules;
}
