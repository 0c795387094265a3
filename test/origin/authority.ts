import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** A private CA, and a certificate from it for each of the names (`DNS:app.test`, `IP:127.0.0.1`). */
export function issueCertificates(...names: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), "spindrift-ca-"));
  function make(file: string, ...options: string[]) {
    const request = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256".split(" ");
    const files = ["-subj", `/CN=${file}`, "-keyout", `${file}.key`, "-out", `${file}.crt`];
    const { status, stderr } = spawnSync("openssl", [...request, ...files, ...options], { cwd });
    if (status !== 0) throw new Error(`this test needs OpenSSL 3 (apt-get install openssl): ${stderr}`);
    const read = (ending: string) => readFileSync(join(cwd, `${file}.${ending}`), "utf8");
    return { cert: read("crt"), key: read("key") };
  }
  try {
    const ca = make("ca").cert;
    const signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"];
    const leaves = names.map((name, index) => make(`leaf-${index}`, ...signed, "-addext", `subjectAltName=${name}`));
    return { ca, leaves };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
