import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { createServer } from "node:net";
import { cacheSite, COMMAND, scratchFolder, startUp } from "../../harness/up.ts";

export const SERVER_CORE = "0";

/** `guarded`: behind the PROXY protocol, with ten access rules and a JSON access log. Logs go to /dev/null. */
export interface Setting {
  originPort: number;
  guarded: boolean;
}

const DENIED_PATHS = [
  "/server-status",
  "/.git",
  "/.env",
  "/wp-admin",
  "/phpmyadmin",
  "/cgi-bin",
  "/actuator",
  "/debug",
];
const DENIED_NETWORKS = ["198.51.100.0/24", "203.0.113.0/24"];

export function requireProgram(program: string, debianPackage: string) {
  if (spawnSync("sh", ["-c", 'command -v "$0"', program]).status !== 0) {
    throw new Error(`${program} is missing. On Debian: apt-get install ${debianPackage}`);
  }
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Starts the commands that `describe` gives for a port and a folder, on the servers' core. */
async function startPeer(describe: (port: number, folder: string) => { config: string; commands: string[][] }) {
  const folder = scratchFolder();
  // Run as root, the peers read their files as another user.
  chmodSync(folder.path, 0o777);
  const port = await freePort();
  const { config, commands } = describe(port, folder.path);
  folder.write("config", config);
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

async function spindrift({ originPort, guarded }: Setting) {
  const guards = {
    listeners: [{ name: "http", port: 0, proxyProtocol: { from: ["127.0.0.0/8"] } }],
    access: [
      ...DENIED_PATHS.map((path) => ({ action: "Deny", match: { paths: [`${path}*`] } })),
      ...DENIED_NETWORKS.map((network) => ({ action: "Deny", match: { from: [network] } })),
    ],
  };
  const origins = [{ url: `http://127.0.0.1:${originPort}` }];
  const site = cacheSite("bench", {
    origins,
    accessLog: { format: guarded ? "Json" : "None" },
    ...(guarded && guards),
  });
  const command = ["sh", "-c", 'exec "$@" 2>/dev/null', "sh", "taskset", "-c", SERVER_CORE, process.execPath, COMMAND];
  const up = await startUp([site], { command });
  return { address: up.replica().listeners.http, pids: [up.replica().pid], stop: () => up[Symbol.asyncDispose]() };
}

function haproxy({ originPort, guarded }: Setting) {
  requireProgram("haproxy", "haproxy");
  const guards = [
    "log stdout format raw local0",
    `log-format '{"time":"%t","client":"%ci","method":"%HM","path":"%HP","status":%ST,"bytes":%B,"ms":%Ta}'`,
    ...DENIED_PATHS.map((path) => `http-request deny if { path_beg ${path} }`),
    ...DENIED_NETWORKS.map((network) => `http-request deny if { src ${network} }`),
  ];
  return startPeer((port, folder) => ({
    commands: [["haproxy", "-db", "-f", `${folder}/config`]],
    config: `
      global
        nbthread 1
        maxconn 1000
      cache store
        total-max-size 256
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

function nginx({ originPort, guarded }: Setting) {
  requireProgram("nginx", "nginx-light");
  const guards = [
    "set_real_ip_from 127.0.0.0/8; real_ip_header proxy_protocol;",
    "access_log /dev/null json buffer=64k;",
    ...DENIED_PATHS.map((path) => `location ${path} { deny all; }`),
    ...DENIED_NETWORKS.map((network) => `deny ${network};`),
  ];
  const temporary = (folder) =>
    ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder}/${kind};`);
  return startPeer((port, folder) => ({
    commands: [["nginx", "-e", "stderr", "-c", `${folder}/config`]],
    config: `
      daemon off; worker_processes 1; worker_rlimit_nofile 16000; pid ${folder}/pid;
      events { worker_connections 1024; }
      http {
        ${temporary(folder).join(" ")}
        log_format json escape=json '{"time":"$time_iso8601","client":"$remote_addr","method":"$request_method",'
          '"path":"$uri","status":$status,"bytes":$bytes_sent,"seconds":$request_time,"cache":"$upstream_cache_status"}';
        keepalive_requests 100000000; open_file_cache max=12000;
        proxy_cache_path ${folder}/cache keys_zone=store:16m use_temp_path=off;
        server {
          listen 127.0.0.1:${port} ${guarded ? "proxy_protocol" : ""};
          ${guarded ? guards.join("\n") : "access_log off;"}
          location / { proxy_cache store; proxy_pass http://127.0.0.1:${originPort}; }
        }
      }`,
  }));
}

function varnish({ originPort, guarded }: Setting) {
  requireProgram("varnishd", "varnish");
  const guards = `
    ${DENIED_NETWORKS.map((network, i) => `acl denied${i} { "${network.replace("/", '"/')}; }`).join("\n")}
    sub vcl_recv {
      ${DENIED_PATHS.map((path) => `if (req.url ~ "^${path}") { return (synth(403)); }`).join("\n")}
      ${DENIED_NETWORKS.map((_, i) => `if (client.ip ~ denied${i}) { return (synth(403)); }`).join("\n")}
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

export const SERVERS = { Spindrift: spindrift, HAProxy: haproxy, nginx, Varnish: varnish };
