import { createPrivateKey, X509Certificate } from "node:crypto";
import { z } from "zod";
import { networks, port, portName } from "../fields/network.ts";
import { objectName, refersTo } from "../fields/reference.ts";
import { nonEmptyList, uniqueBy, withRules } from "../fields/rule.ts";

function attempt<Value>(make: () => Value): Value | undefined {
  try {
    return make();
  } catch {
    return undefined;
  }
}

/** The PEM text in one key of a TLS Secret, without the byte-order mark that some editors put before it. */
export function pemOf(data: Record<string, string> | undefined, key: "tls.crt" | "tls.key"): string {
  return (data?.[key] ?? "").replaceAll("\uFEFF", "");
}

function validateKeyPair(data: Record<string, string>): string | undefined {
  const certificate = attempt(() => new X509Certificate(pemOf(data, "tls.crt")));
  if (!certificate) return "tls.crt holds no certificate in PEM form";
  const key = attempt(() => createPrivateKey(pemOf(data, "tls.key")));
  if (!key) return "tls.key holds no unencrypted private key in PEM form";
  return certificate.checkPrivateKey(key) ? undefined : "tls.key is not the key of the first certificate in tls.crt";
}

function tlsSecret(description: string): z.ZodString {
  return refersTo(objectName.describe(description), (name) => ({
    kind: "Secret",
    name,
    keys: ["tls.crt", "tls.key"],
    validate: validateKeyPair,
  }));
}

/** The settings for what precedes HTTP on a connection: the PROXY header and TLS. */
export const acceptorFields = {
  tls: z
    .strictObject({
      secretName: tlsSecret("A `kubernetes.io/tls` Secret. It also serves the names that no certificate covers."),
      extraSecretNames: z
        .array(tlsSecret("A `kubernetes.io/tls` Secret."))
        .max(256)
        .optional()
        .describe("More Secrets. Each serves the clients that ask by SNI for a name that its certificate covers."),
    })
    .optional()
    .describe("Makes the listener speak TLS. A renewed Secret is taken up with no restart."),
  proxyProtocol: z
    .strictObject({ from: networks.min(1).describe("The load balancers' networks. Nobody else may connect.") })
    .optional()
    .describe("Requires a PROXY header, version 1 or 2, at the start of each connection."),
};
export type AcceptorSettings = z.infer<z.ZodObject<typeof acceptorFields>>;

/** The settings for which proxies may state a client's address. */
export const trustFields = {
  trustedProxies: networks
    .optional()
    .describe("The networks of proxies whose Forwarded and X-Forwarded-* headers count. Absent: nobody's do."),
  trustedHeader: z
    .enum(["X-Forwarded-For", "Forwarded"])
    .optional()
    .describe(
      "The header that the trusted proxies write; the other is ignored. X-Forwarded-For brings -Proto, -Host and " +
        "-Port with it. Absent: X-Forwarded-For where a request has it, otherwise Forwarded.",
    ),
};
export type TrustSettings = z.infer<z.ZodObject<typeof trustFields>>;

const listener = z.strictObject({
  name: portName.describe("Names the listener, and its port in the pod and the Service."),
  port: port.describe("The port that a replica listens on. Under `spindrift up`, 0 picks a free one."),
  servicePort: port.min(1).optional().describe("The Service's port for this listener. Absent: the same as `port`."),
  ...acceptorFields,
  http2: z
    .boolean()
    .optional()
    .describe("Whether HTTP/2 is served: by ALPN with `tls`, and otherwise by prior knowledge (h2c). Absent: true."),
  intercept: z
    .boolean()
    .optional()
    .describe("Forward mode only: takes the traffic that the network redirects to it, and routes that by Host."),
});
export type ListenerSettings = z.infer<typeof listener>;

function distinct(ports: number[]): boolean {
  const chosen = ports.filter((number) => number !== 0);
  return new Set(chosen).size === chosen.length;
}

export const listeners = withRules(
  nonEmptyList(listener, 16),
  uniqueBy("name", "give each listener a name of its own"),
  {
    cel: "self.all(a, a.port == 0 || self.exists_one(b, a.port == b.port))",
    isValid: (items) => distinct(items.map((item) => item.port)),
    message: "a port is used twice; give each listener a port of its own",
  },
  {
    cel:
      "self.all(a, !has(a.servicePort) || " +
      "self.exists_one(b, a.servicePort == (has(b.servicePort) ? b.servicePort : b.port)))",
    isValid: (items) => distinct(items.map((item) => item.servicePort ?? item.port)),
    message: "a port of the Service is used twice; give each listener a servicePort of its own",
  },
);
