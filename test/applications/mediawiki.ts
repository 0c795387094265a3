import { execFile } from "node:child_process";
import { appendFileSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { send } from "../harness/client.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { examplePath } from "./example.ts";

const HOME = "/usr/share/mediawiki";
const REMEDY =
  "this test needs MediaWiki: apt-get install --no-install-recommends mediawiki php-cli php-sqlite3 php-curl";

/** A name that never resolves, so that nothing which MediaWiki sends can leave this machine. */
export const HOST = "wiki.invalid";
export const PASSWORD = "a password for one test";

/** A new wiki on SQLite with the example's settings, served by PHP's own server. */
export async function startMediaWiki(users: string[]) {
  if (!existsSync(HOME)) throw new Error(REMEDY);
  await using stack = new AsyncDisposableStack();
  const folder = stack.adopt(mkdtempSync(join(tmpdir(), "spindrift-wiki-")), (path) =>
    rmSync(path, { recursive: true }),
  );
  const settings = join(folder, "LocalSettings.php");
  const env = { MW_CONFIG_FILE: settings, no_proxy: "", NO_PROXY: "", PHP_CLI_SERVER_WORKERS: "4" };
  const php = (...args) => promisify(execFile)("php", args, { cwd: HOME, env: { ...process.env, ...env } });
  const configure = (text: string) => appendFileSync(settings, `${text}\n`);

  const { stdout: modules } = await php("-m");
  if (!modules.includes("pdo_sqlite") || !modules.includes("curl")) throw new Error(REMEDY);
  const options = { dbtype: "sqlite", dbpath: folder, confpath: folder, server: `http://${HOST}`, scriptpath: "" };
  const flags = Object.entries({ ...options, skins: "Vector", pass: PASSWORD }).map(
    ([key, value]) => `--${key}=${value}`,
  );
  await php("maintenance/install.php", ...flags, "Test", "Admin");
  configure(`
    require '${examplePath("mediawiki/spindrift.php")}';
    $wgInternalServer = 'http://${HOST}';
    $wgCdnServers = [];
    $wgCdnServersNoPurge = [ '127.0.0.1' ];
    $wgArticlePath = '/index.php/$1';
    $wgCacheDirectory = '${folder}/cache';
    $wgPingback = false;`);
  for (const user of users) await php("maintenance/createAndPromote.php", user, PASSWORD);

  const port = await freePort();
  const server = [
    "-d",
    "opcache.enable_cli=1",
    "-d",
    "opcache.revalidate_freq=0",
    "-S",
    `127.0.0.1:${port}`,
    "-t",
    HOME,
  ];
  stack.use(await startProgram("php", server, { port, env }));
  const owned = stack.move();
  return {
    url: `http://127.0.0.1:${port}`,
    sendPurgesTo: (address: string) => configure(`$wgCdnServers = [ '${address}' ];`),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** Someone with a cookie jar, who may reach the wiki through any replica. */
export function visitor(cookies: Record<string, string> = {}) {
  async function request(address: string, target: string, { headers = {}, ...options } = {}) {
    const Cookie = Object.entries(cookies)
      .map((pair) => pair.join("="))
      .join("; ");
    const response = await send(address, target, {
      ...options,
      headers: { Host: HOST, ...(Cookie && { Cookie }), ...headers },
    });
    for (const line of response.headers["set-cookie"] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value === "deleted") delete cookies[name];
      else cookies[name] = value;
    }
    return response;
  }

  async function api(address: string, parameters: Record<string, string>, headers = {}) {
    const body = String(new URLSearchParams({ format: "json", ...parameters }));
    headers = { ...headers, "Content-Type": "application/x-www-form-urlencoded" };
    return JSON.parse((await request(address, "/api.php", { method: "POST", body, headers })).body);
  }

  const token = async (address: string, type: string) =>
    (await api(address, { action: "query", meta: "tokens", type })).query.tokens[`${type}token`];

  return {
    api,
    get: (address: string, target: string) => request(address, target),
    async logIn(address: string, username: string) {
      const form = { username, password: PASSWORD, loginreturnurl: `http://${HOST}/` };
      const answer = await api(address, { action: "clientlogin", ...form, logintoken: await token(address, "login") });
      if (answer.clientlogin?.status !== "PASS") throw new Error(JSON.stringify(answer));
    },
    async edit(address: string, title: string, text: string, headers = {}) {
      const answer = await api(address, { action: "edit", title, text, token: await token(address, "csrf") }, headers);
      if (answer.edit?.result !== "Success") throw new Error(JSON.stringify(answer));
    },
  };
}
