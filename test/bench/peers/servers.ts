import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { cacheSite, COMMAND, scratchFolder, secret, startUp } from "../../harness/up.ts";
import { freePort } from "../../origin/program.ts";
import { buildRelease, latestRelease } from "../../release/builds.ts";
import { type Case, deniedBy } from "./cases.ts";

export const SERVER_CORE = "0";

export interface Setting {
  load: Case;
  originPort: number;
  certificate: { cert: string; key: string };
}

const storeMebibytes = ({ urls }: Case) => (urls > 10_000 ? 512 : 256);

export function requireProgram(program: string, debianPackage: string) {
  if (spawnSync("sh", ["-c", 'command -v "$0"', program]).status !== 0) {
    throw new Error(`${program} is missing. On Debian: apt-get install ${debianPackage}`);
  }
}

/** Starts the commands that `describe` gives for a port and a folder, on the servers' core. */
async function startPeer(
  describe: (port: number, folder: string) => { config: string; commands: string[][]; files?: object },
) {
  const folder = scratchFolder();
  // Run as root, the peers read their files as another user.
  chmodSync(folder.path, 0o777);
  const port = await freePort();
  const { config, commands, files } = describe(port, folder.path);
  for (const [name, text] of Object.entries({ ...files, config })) folder.write(name, text);
  const children = commands.map((command) => spawn("taskset", ["-c", SERVER_CORE, ...command], { stdio: "ignore" }));
  const ended = Promise.all(children.map((child) => once(child, "exit")));
  return {
    address: `127.0.0.1:${port}`,
    pids: children.map(({ pid }) => pid),
    async stop() {
      for (const child of children) child.kill();
      await ended;
      folder[Symbol.dispose]();
    },
  };
}

async function spindrift({ load, originPort, certificate }: Setting, program = [process.execPath, COMMAND]) {
  const { paths, networks } = deniedBy(load);
  const proxyProtocol = load.rules > 0 ? { from: ["127.0.0.0/8"] } : undefined;
  const tls = load.protocol === "http" ? undefined : { secretName: "tls" };
  const site = cacheSite("bench", {
    origins: [{ url: `http://127.0.0.1:${originPort}` }],
    listeners: [{ name: "http", port: 0, proxyProtocol, tls }],
    access: [
      ...paths.map((path) => ({ action: "Deny", match: { paths: [`${path}*`] } })),
      ...networks.map((network) => ({ action: "Deny", match: { from: [network] } })),
    ],
    accessLog: { format: load.rules > 0 ? "Json" : "None" },
    store: load.memoryBeforeDisk
      ? { memory: load.memoryBeforeDisk, disk: "4Gi" }
      : { memory: `${storeMebibytes(load)}Mi` },
  });
  const keys = {
    ...secret("tls", { "tls.crt": certificate.cert, "tls.key": certificate.key }),
    type: "kubernetes.io/tls",
  };
  const command = ["sh", "-c", 'exec "$@" 2>/dev/null', "sh", "taskset", "-c", SERVER_CORE, ...program];
  const up = await startUp([site, keys], { command });
  return { address: up.replica().listeners.http, pids: [up.replica().pid], stop: () => up[Symbol.asyncDispose]() };
}

async function release(setting: Setting) {
  return spindrift(setting, (await buildRelease(latestRelease().commit)).command);
}

function haproxy({ load, originPort }: Setting) {
  const [guarded, { paths, networks }] = [load.rules > 0, deniedBy(load)];
  requireProgram("haproxy", "haproxy");
  const guards = [
    "log stdout format raw local0",
    `log-format '{"time":"%t","client":"%ci","method":"%HM","path":"%HP","status":%ST,"bytes":%B,"ms":%Ta}'`,
    ...paths.map((path) => `http-request deny if { path_beg ${path} }`),
    ...networks.map((network) => `http-request deny if { src ${network} }`),
  ];
  return startPeer((port, folder) => ({
    commands: [["haproxy", "-db", "-f", `${folder}/config`]],
    config: `
      global
        nbthread 1
        maxconn 2000
      cache store
        total-max-size ${storeMebibytes(load)}
        max-object-size 1000000
        max-age 3600
      listen site
        mode http
        timeout client 60s
        timeout server 60s
        timeout connect 5s
        bind 127.0.0.1:${port} ${guarded ? "accept-proxy" : ""}
        ${guarded ? guards.join("\n") : ""}
        http-request cache-use store
        http-response cache-store store
        server origin 127.0.0.1:${originPort}\n`,
  }));
}

function nginx({ load, originPort, certificate }: Setting) {
  const [guarded, { paths, networks }] = [load.rules > 0, deniedBy(load)];
  requireProgram("nginx", "nginx-light");
  const guards = [
    "set_real_ip_from 127.0.0.0/8; real_ip_header proxy_protocol;",
    "access_log /dev/null json buffer=64k;",
    ...paths.map((path) => `location ${path} { deny all; }`),
    ...networks.map((network) => `deny ${network};`),
  ];
  const temporary = (folder) =>
    ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder}/${kind};`);
  return startPeer((port, folder) => ({
    files: certificate,
    commands: [["nginx", "-e", "stderr", "-c", `${folder}/config`]],
    config: `
      daemon off; worker_processes 1; worker_rlimit_nofile 16000; pid ${folder}/pid;
      events { worker_connections 1024; }
      http {
        ${temporary(folder).join(" ")}
        log_format json escape=json '{"time":"$time_iso8601","client":"$remote_addr","method":"$request_method",'
          '"path":"$uri","status":$status,"bytes":$bytes_sent,"seconds":$request_time,"cache":"$upstream_cache_status"}';
        keepalive_requests 100000000; open_file_cache max=12000;
        proxy_cache_path ${folder}/cache keys_zone=store:64m use_temp_path=off;
        upstream origin { server 127.0.0.1:${originPort}; keepalive 128; keepalive_requests 100000000; }
        server {
          listen 127.0.0.1:${port} ${guarded ? "proxy_protocol" : ""} ${load.protocol === "http" ? "" : "ssl http2"};
          ssl_certificate ${folder}/cert; ssl_certificate_key ${folder}/key; ssl_protocols TLSv1.3;
          proxy_http_version 1.1; proxy_set_header Connection "";
          ${guarded ? guards.join("\n") : "access_log off;"}
          location / { proxy_cache store; proxy_pass http://origin; }
        }
      }`,
  }));
}

function varnish({ load, originPort }: Setting) {
  const [guarded, { paths, networks }] = [load.rules > 0, deniedBy(load)];
  requireProgram("varnishd", "varnish");
  const guards = `
    ${networks.map((network, i) => `acl denied${i} { "${network.replace("/", '"/')}; }`).join("\n")}
    sub vcl_recv {
      ${paths.map((path) => `if (req.url ~ "^${path}") { return (synth(403)); }`).join("\n")}
      ${networks.map((_, i) => `if (client.ip ~ denied${i}) { return (synth(403)); }`).join("\n")}
    }`;
  const format =
    '{"time":"%t","client":"%h","method":"%m","path":"%U","status":%s,"bytes":%b,"cache":"%{Varnish:hitmiss}x"}';
  return startPeer((port, folder) => ({
    commands: [
      [
        "varnishd",
        "-F",
        "-n",
        `${folder}/work`,
        "-f",
        `${folder}/config`,
        "-s",
        "malloc,256m",
        "-a",
        `127.0.0.1:${port}${guarded ? ",PROXY" : ""}`,
      ],
      ...(guarded ? [["varnishncsa", "-n", `${folder}/work`, "-t", "30", "-j", "-F", format]] : []),
    ],
    config: `vcl 4.1; backend origin { .host = "127.0.0.1"; .port = "${originPort}"; } ${guarded ? guards : ""}`,
  }));
}

function squid({ load, originPort }: Setting) {
  const [guarded, { paths, networks }] = [load.rules > 0, deniedBy(load)];
  requireProgram("squid", "squid");
  const guards = [
    "proxy_protocol_access allow all",
    'logformat json {"time":"%ts.%03tu","client":"%>a","method":"%rm","path":"%>rp","status":%>Hs,"bytes":%<st,"cache":"%Ss"}',
    "access_log stdio:/dev/null logformat=json buffer-size=64KB",
    ...paths.map((path, i) => `acl path${i} urlpath_regex ^${path}\nhttp_access deny path${i}`),
    ...networks.map((network, i) => `acl network${i} src ${network}\nhttp_access deny network${i}`),
  ];
  return startPeer((port, folder) => ({
    commands: [["squid", "-N", "-f", `${folder}/config`]],
    config: `
      http_port 127.0.0.1:${port} accel ${guarded ? "require-proxy-header" : ""}
      cache_peer 127.0.0.1 parent ${originPort} 0 originserver no-query no-digest no-netdb-exchange
      never_direct allow all
      ${guarded ? guards.join("\n") : "access_log none"}
      http_access allow all
      cache_mem ${storeMebibytes(load)} MB
      visible_hostname bench
      dns_nameservers 127.0.0.1
      pinger_enable off
      pid_filename none
      cache_log ${folder}/log
      shutdown_lifetime 0 seconds\n`,
  }));
}

export const SERVERS = {
  Release: release,
  Spindrift: spindrift,
  HAProxy: haproxy,
  nginx,
  Varnish: varnish,
  Squid: squid,
};
