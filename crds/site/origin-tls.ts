import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { z } from "zod";
import { keyRef, objectName, refersTo } from "../fields/reference.ts";
import { textMatching, type ValidationRule, withRules } from "../fields/rule.ts";

/** Node accepts any text as a CA and then trusts no certificate, so the text is checked here. */
export function validateCaBundle(pem: string): string | undefined {
  const certificates = pem.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  try {
    if (certificates.map((certificate) => new X509Certificate(certificate)).length > 0) return undefined;
    return "it holds no certificate; give the CA's certificate in PEM form";
  } catch {
    return "one of its certificates is damaged; give the CA's certificate in PEM form";
  }
}

export function validateClientCertificate({
  "tls.crt": cert,
  "tls.key": key,
}: Record<string, string>): string | undefined {
  const remedy = "give a certificate in tls.crt and its unencrypted key in tls.key, both in PEM form";
  if (!cert || !key) return `a key is empty; ${remedy}`;
  try {
    createSecureContext({ cert, key });
    return undefined;
  } catch {
    return `its certificate and key are damaged or do not belong together; ${remedy}`;
  }
}

const clientSecretName = refersTo(objectName.clone(), (name) => ({
  kind: "Secret",
  name,
  keys: ["tls.crt", "tls.key"],
  validate: validateClientCertificate,
}));

export const originTls = withRules(
  z.strictObject({
    caSecretRef: keyRef("Secret", validateCaBundle)
      .optional()
      .describe("The only authorities to trust, in PEM form. Absent: the public ones."),
    caConfigMapRef: keyRef("ConfigMap", validateCaBundle).optional().describe("As `caSecretRef`, from a ConfigMap."),
    clientSecretName: clientSecretName
      .optional()
      .describe("A `kubernetes.io/tls` Secret with the certificate to show to the origin."),
    serverName: textMatching(
      253,
      /^([A-Za-z0-9_-]+\.)*[A-Za-z_][A-Za-z0-9_-]*$/,
      "write a host name such as example.org, with no port",
    )
      .optional()
      .describe("The name to ask for (SNI) and to require in the origin's certificate. Absent: the URL's host."),
  }),
  {
    cel: "!(has(self.caSecretRef) && has(self.caConfigMapRef))",
    isValid: ({ caSecretRef, caConfigMapRef }) => !(caSecretRef && caConfigMapRef),
    message: "give caSecretRef or caConfigMapRef, not both",
  },
);
export type OriginTls = z.infer<typeof originTls>;

export const tlsNeedsHttps: ValidationRule<{ url: string; tls?: unknown }> = {
  cel: "!has(self.tls) || self.url.startsWith('https://')",
  isValid: ({ tls, url }) => !tls || url.startsWith("https://"),
  message: "tls is for a url that starts with https://; change the url or remove tls",
  field: "tls",
};
