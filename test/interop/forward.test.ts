import { execFile } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { expect, test } from "vitest";
import { basicAuth, USERS } from "../forward/rig.ts";
import { startOrigin } from "../harness/origin.ts";
import { cacheSite, scratchFolder, secret, startUp } from "../harness/up.ts";
import { issueCertificates } from "../origin/authority.ts";

/** With none of the machine's own settings for proxies or registries. */
function run(cwd: string, command: string, args: string[], env = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(command, args, { cwd, env: { PATH: process.env.PATH, HOME: cwd, ...env } }, (error, stdout, stderr) => {
      if (error?.code === "ENOENT") reject(new Error(`this test needs ${command}; install Debian's package of it`));
      else if (error) reject(new Error(`${command} failed: ${stdout}${stderr}`));
      else resolve(stdout);
    });
  });
}

/** `spindrift up`, as a proxy that lets its users reach loopback, and a server for them to reach. */
async function startEgress(spec: object = {}) {
  const origin = await startOrigin();
  const up = await startUp([
    secret("users", USERS.users),
    cacheSite("egress", {
      mode: "Forward",
      listeners: [{ name: "http", port: 0 }],
      access: [{ action: "Authenticate", basicAuth, match: { to: ["127.0.0.1"] } }],
      ...spec,
    }),
  ]);
  const { listeners, admin } = up.replicas[0];
  return {
    origin,
    listeners,
    admin,
    proxy: `http://ada:ada-pw@${listeners.http}`,
    async [Symbol.asyncDispose]() {
      await up[Symbol.asyncDispose]();
      await origin.close();
    },
  };
}

test("curl downloads, hits, tunnels, and is caught by a listener that intercepts", async () => {
  const { ca, leaves } = issueCertificates("IP:127.0.0.1");
  await using server = createServer(leaves[0], (_request, response) => response.end("over TLS"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await using egress = await startEgress({
    forward: { connectPorts: [port] },
    listeners: [
      { name: "http", port: 0 },
      { name: "caught", port: 0, intercept: true },
    ],
    access: [
      { action: "Allow", match: { to: ["127.0.0.1"], paths: ["/open"] } },
      { action: "Authenticate", basicAuth, match: { to: ["127.0.0.1"] } },
    ],
  });
  using folder = scratchFolder({ "ca.pem": ca });
  const curl = (...args: string[]) =>
    run(folder.path, "curl", ["-sS", "-w", " %{http_code} %header{cache-status}", ...args]);
  const { origin, proxy, listeners } = egress;
  for (const path of ["/file", "/open"]) origin.answer(path, "content", { maxAge: 600 });

  expect(await curl("-x", proxy, `${origin.url}/file`)).toMatch(/^content 200 spindrift; fwd=uri-miss/);
  expect(await curl("-x", proxy, "--proxy-anyauth", `${origin.url}/file`)).toMatch(/^content 200 spindrift; hit/);
  expect(await curl("-x", listeners.http, `${origin.url}/file`)).toContain(" 407 ");
  expect(await curl("-x", proxy, "--proxy-anyauth", "--cacert", "ca.pem", `https://127.0.0.1:${port}`)).toBe(
    "over TLS 200 ",
  );
  await expect(curl("-x", proxy, "-p", `${origin.url}/file`)).rejects.toThrow("403");
  expect(await curl("--connect-to", `::${listeners.caught}`, `${origin.url}/open`)).toMatch(/^content 200 spindrift/);

  const explained = await fetch(`http://${egress.admin}/explain?url=${origin.url}/open`);
  expect(await explained.json()).toMatchObject({ result: "hit" });
});

test("apt-get updates and downloads, and a second machine's package comes from the cache", async () => {
  await using egress = await startEgress();
  const { origin, proxy } = egress;
  const control = "Package: probe\nVersion: 1.0\nArchitecture: all\nMaintainer: Spindrift\nDescription: for a test\n";
  using folder = scratchFolder({ "probe/DEBIAN/control": control, "probe/opt/probe": Buffer.alloc(3 * 2 ** 20, "x") });
  await run(folder.path, "dpkg-deb", ["-Znone", "--build", "probe", "probe.deb"]);
  const deb = readFileSync(join(folder.path, "probe.deb"));
  const index = `${control}Filename: probe.deb\nSize: ${deb.length}\nSHA256: ${hash("sha256", deb)}\n`;
  // As a plain mirror does, it states no lifetime.
  const headers = { "last-modified": new Date(Date.now() - 30 * 86_400_000).toUTCString() };
  for (const [name, body] of Object.entries({ "./Packages": index, "probe.deb": deb })) {
    origin.answer(`/${name}`, body, { headers });
  }

  for (const machine of ["one", "two"]) {
    const root = join(folder.path, machine);
    for (const path of ["var/lib/apt/lists", "var/cache/apt/archives"])
      mkdirSync(join(root, path, "partial"), { recursive: true });
    folder.write(`${machine}/etc/apt/sources.list`, `deb [trusted=yes] ${origin.url} ./\n`);
    folder.write(
      `${machine}/apt.conf`,
      `Dir "${root}";\nAPT::Sandbox::User "root";\nAcquire::http::Proxy "${proxy}";\n`,
    );
    for (const args of [["update"], ["download", "probe"]]) {
      await run(root, "apt-get", args, { APT_CONFIG: join(root, "apt.conf") });
    }
    expect(readFileSync(join(root, "probe_1.0_all.deb")).equals(deb)).toBe(true);
  }
  expect(origin.requests.filter(({ target }) => target === "/probe.deb")).toMatchObject([
    { headers: { via: "1.1 spindrift" } },
  ]);
});

test("npm installs a scoped package, and a second project's tarball comes from the cache", async () => {
  await using egress = await startEgress();
  const { origin, proxy } = egress;
  const manifest = { name: "@test/probe", version: "1.0.0" };
  using folder = scratchFolder({ "package/package.json": JSON.stringify(manifest), "app/package.json": "{}" });
  await run(folder.path, "tar", ["czf", "probe.tgz", "package"]);
  const tarball = readFileSync(join(folder.path, "probe.tgz"));
  const dist = { tarball: `${origin.url}/probe.tgz`, integrity: `sha512-${hash("sha512", tarball, "base64")}` };
  const listing = {
    name: manifest.name,
    "dist-tags": { latest: "1.0.0" },
    versions: { "1.0.0": { ...manifest, dist } },
  };
  origin.answer("/@test%2fprobe", JSON.stringify(listing), { maxAge: 300 });
  origin.answer("/probe.tgz", tarball, { maxAge: 600 });

  const app = join(folder.path, "app");
  const flags = "--no-audit --no-fund --no-save --no-update-notifier --globalconfig=/dev/null".split(" ");
  for (const cache of ["one", "two"]) {
    rmSync(join(app, "node_modules"), { recursive: true, force: true });
    await run(app, "npm", [
      "install",
      manifest.name,
      `--registry=${origin.url}`,
      `--proxy=${proxy}`,
      `--cache=${cache}`,
      ...flags,
    ]);
    expect(JSON.parse(readFileSync(join(app, "node_modules/@test/probe/package.json"), "utf8"))).toEqual(manifest);
  }
  expect(origin.requests.filter(({ target }) => target === "/probe.tgz")).toMatchObject([
    { headers: { via: "1.1 spindrift" } },
  ]);
});
