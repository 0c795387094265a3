import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { testContext } from "../harness/context.ts";
import { issueCertificates } from "../origin/authority.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { PATIENTLY, startUpstream } from "../origin/rig.ts";

const { ca, leaves } = issueCertificates("IP:127.0.0.1");

/** Each demands a PROXY header, and answers with the four values in it. `/health` passes only if it names no client. */
const SERVERS = {
  haproxy: {
    args: (file) => ["-db", "-f", file],
    config: (port, pem) => `
      defaults
        mode http
        timeout client 30s
      frontend origin
        bind 127.0.0.1:${port} accept-proxy ${pem ? `ssl crt ${pem}` : ""}
        http-request return status 500 if { path /health } !{ src 127.0.0.1 }
        http-request return content-type text/plain lf-string "%ci %cp %fi %fp"
`,
  },
  nginx: {
    args: (file, folder) => ["-p", folder, "-e", "stderr", "-c", file],
    config: (port, pem) => `
      daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off;
        ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path .;`).join(" ")}
        server {
          listen 127.0.0.1:${port} proxy_protocol ${pem ? `ssl; ssl_certificate ${pem}; ssl_certificate_key ${pem}` : ""};
          location = /health { if ($proxy_protocol_addr) { return 500; } return 200; }
          location / {
            return 200 "$proxy_protocol_addr $proxy_protocol_port $proxy_protocol_server_addr $proxy_protocol_server_port";
          }
        }
      }`,
  },
};

describe.each(Object.entries(SERVERS))("%s as an origin", (command, { args, config }) => {
  test.each([
    ["V1", "http"],
    ["V2", "http"],
    ["V1", "https"],
    ["V2", "https"],
  ])("learns each client's address from PROXY %s over %s", async (proxyProtocol, scheme) => {
    await using scratch = testContext();
    const folder = scratch.host.dataDir;
    const [file, pem, port] = [join(folder, "config"), join(folder, "tls.pem"), await freePort()];
    writeFileSync(pem, leaves[0].cert + leaves[0].key);
    writeFileSync(file, config(port, scheme === "https" && pem));
    await using _server = await startProgram(command, args(file, folder), { port });

    const tls = scheme === "https" ? { caSecretRef: { name: "trust", key: "ca" } } : undefined;
    const origin = { url: `${scheme}://127.0.0.1:${port}`, tls };
    const healthCheck = { path: "/health", interval: "10ms", timeout: "20s", failures: 1 };
    const origins = [
      { ...origin, healthCheck, proxyProtocol },
      { ...origin, healthCheck, weight: 0 },
    ];
    await using site = await startUpstream({ origins }, { secrets: { trust: { ca } } });

    const ends = [
      ["192.0.2.7", "198.51.100.1"],
      ["203.0.113.200", "198.51.100.1"],
      ["2001:db8::7", "2001:db8::1"],
      ["192.0.2.7", "2001:db8::1"],
    ];
    expect(await Promise.all(ends.map(([client, server]) => site.text("/", { client, server })))).toEqual([
      "192.0.2.7 50123 198.51.100.1 443",
      "203.0.113.200 50123 198.51.100.1 443",
      "2001:db8::7 50123 2001:db8::1 443",
      expect.stringMatching(/^::ffff:(192\.0\.2\.7|c000:207) 50123 2001:db8::1 443$/),
    ]);
    // The check with no header fails, which shows that the server does demand one.
    await expect.poll(site.states, PATIENTLY).toEqual(["up", "down"]);
    expect(site.upstream.status()[0].lastFailure).toBeUndefined();
  });
});
