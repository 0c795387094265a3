import { generate } from "selfsigned";

/** A certificate for the name that is its own authority. */
export async function makeCertificate(name: string) {
  const extensions = [{ name: "subjectAltName", altNames: [{ type: 2, value: name }] }];
  const made = await generate([{ name: "commonName", value: name }], {
    keyType: "ec",
    algorithm: "sha256",
    extensions,
  });
  return { cert: made.cert, key: made.private };
}
