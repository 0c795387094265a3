import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startSite } from "../harness/site.ts";
import { issueCertificates } from "../origin/authority.ts";
import { freePort, startProgram } from "../origin/program.ts";

const { ca, leaves } = issueCertificates("IP:127.0.0.1");
const secrets = { main: { "tls.crt": leaves[0].cert, "tls.key": leaves[0].key } };
const TLS = { tls: { secretName: "main" } };
const PROXIED = { proxyProtocol: { from: ["127.0.0.1"] } };
/** Not trusted to send PROXY headers, so the origin can only have it from one. */
const CLIENT = "127.0.0.9";

async function run(command: string, ...args: string[]) {
  try {
    return (await promisify(execFile)(command, args, { maxBuffer: 1 << 26, env: { PATH: process.env.PATH } })).stdout;
  } catch (cause) {
    if (cause.code !== "ENOENT") throw cause;
    throw new Error(`this test needs ${command}: apt-get install curl nghttp2-client`, { cause });
  }
}

async function start(listener: { tls?: object }, limits = {}) {
  const site = await startSite({ site: { listeners: [{ name: "web", port: 0, ...listener }], limits }, secrets });
  site.origin.handle("/who", ({ headers }, response) =>
    response.end(`${headers["x-real-ip"]} ${headers["x-forwarded-proto"]}`),
  );
  site.origin.handle("/echo", (request, response) => request.pipe(response));
  site.origin.answer("/page", "hello", { maxAge: 600 });
  function file(name: string, content: string) {
    writeFileSync(join(site.host.dataDir, name), content);
    return join(site.host.dataDir, name);
  }
  const scheme = listener.tls ? "https" : "http";
  const caFile = file("ca.pem", ca);
  return {
    ...site,
    file,
    caFile,
    scheme,
    url: `${scheme}://${site.address}`,
    curl: (...args: string[]) => run("curl", "-q", "-sS", "--cacert", caFile, ...args),
    counts: () => site.metrics.metrics(),
  };
}

describe("PROXY headers", () => {
  test.each([
    ["send-proxy", {}, "fast"],
    ["send-proxy-v2", {}, "fast"],
    ["send-proxy-v2 proxy-v2-options crc32c,unique-id", {}, "fast"],
    ["send-proxy-v2 proto h2", {}, "http2"],
    ["send-proxy ssl", TLS, "fast"],
    ["send-proxy-v2-ssl-cn proxy-v2-options crc32c ssl alpn h2", TLS, "http2"],
  ])("from HAProxy with %s", async (options, listener, lane) => {
    await using site = await start({ ...PROXIED, ...listener });
    const port = await freePort();
    const config = `
      defaults
        mode http
        timeout client 60s
        timeout server 60s
        timeout connect 60s
      listen front
        bind 127.0.0.1:${port}
        unique-id-format %ci-%rt
        server cache ${site.address} ${options} ${listener.tls ? `ca-file ${site.caFile}` : ""}
`;
    await using _haproxy = await startProgram("haproxy", ["-db", "-f", site.file("haproxy.cfg", config)], { port });
    const ask = (target, more) => send(`127.0.0.1:${port}`, target, { localAddress: CLIENT, ...more });
    expect((await ask("/who")).body).toBe(`${CLIENT} ${site.scheme}`);
    expect(await site.counts()).toContain(`spindrift_lane_requests_total{lane="${lane}"} 1\n`);
    const body = "upload".repeat(100_000);
    expect((await ask("/echo", { method: "POST", body })).body === body).toBe(true);
    expect(await site.counts()).not.toContain("spindrift_connections_refused_total{");
  });

  test.each([
    ["plain", {}],
    ["TLS", TLS],
  ])("from nginx, to a %s listener", async (_, listener) => {
    await using site = await start({ ...PROXIED, ...listener });
    const port = await freePort();
    // Debian builds the stream module apart.
    const config = `
      load_module /usr/lib/nginx/modules/ngx_stream_module.so;
      daemon off; master_process off; pid nginx.pid; events {}
      stream { server { listen 127.0.0.1:${port}; proxy_pass ${site.address}; proxy_protocol on; } }`;
    const args = ["-p", site.host.dataDir, "-e", "stderr", "-c", site.file("nginx.conf", config)];
    await using _nginx = await startProgram("nginx", args, { port }).catch((cause) => {
      throw new Error("this test needs nginx with its stream module: apt-get install nginx libnginx-mod-stream", {
        cause,
      });
    });
    const answer = await site.curl("--interface", CLIENT, `${site.scheme}://127.0.0.1:${port}/who`);
    expect(answer).toBe(`${CLIENT} ${site.scheme}`);
  });

  test.each([
    ["--http1.1", {}],
    ["--http1.1", TLS],
    ["--http2", TLS],
  ])("from curl %s, to %j", async (version, listener) => {
    await using site = await start({ ...PROXIED, ...listener });
    const args = [version, `${site.url}/who`];
    expect(await site.curl("--haproxy-protocol", ...args)).toBe(`127.0.0.1 ${site.scheme}`);
    await expect(site.curl(...args)).rejects.toThrow("curl: (");
    await expect(site.curl("--haproxy-protocol", "--interface", CLIENT, ...args)).rejects.toThrow("curl: (");
    expect(await site.counts()).toMatch(/reason="proxy-missing"\} 1\n.*reason="proxy-untrusted"\} 1\n/);
  });
});

describe.each([
  ["h2c", {}, "--http2-prior-knowledge"],
  ["h2", TLS, "--http2"],
])("%s", (_, listener, flag) => {
  test("curl gets pages and uploads, and reads the refusal of one that is too large", async () => {
    await using site = await start(listener, { bodySize: "1Mi" });
    expect(await site.curl(flag, "-w", " %{http_version}", `${site.url}/page`)).toBe("hello 2");
    const upload = (bytes, ...args) =>
      site.curl(flag, "--data-binary", `@${site.file("body", "a".repeat(bytes))}`, ...args, `${site.url}/echo`);
    expect(await upload(1_000_000)).toHaveLength(1_000_000);
    expect(await upload(20_000_000, "-w", "%{http_code}")).toMatch(/too large.*413$/s);
  });

  test("curl fails on a body that the origin cuts short", async () => {
    await using site = await start(listener);
    site.origin.handle("/cut", (_request, response) => response.write("a".repeat(3_000_000), () => response.destroy()));
    await expect(site.curl(flag, "-o", "/dev/null", `${site.url}/cut`)).rejects.toThrow("not closed cleanly");
  });

  test("nghttp sees early hints, and reads through a tiny window", async () => {
    await using site = await start(listener);
    site.origin.handle("/hinted", (_request, response) => {
      response.writeEarlyHints({ link: "</a.css>; rel=preload" });
      response.end("a".repeat(200_000));
    });
    const trace = await run("nghttp", "-nv", `${site.url}/hinted`);
    expect(trace).toMatch(/:status: 103.*link: <\/a\.css>.*:status: 200/s);
    expect(await run("nghttp", "-w", "10", `${site.url}/hinted`)).toHaveLength(200_000);
  });

  test("h2load gets every answer, with as many streams as it may open", async () => {
    await using site = await start(listener);
    expect(await run("h2load", "-n", "4000", "-c", "4", "-m", "100", `${site.url}/page`)).toContain("4000 2xx");
    expect(site.origin.count("/page")).toBe(1);
  });
});
