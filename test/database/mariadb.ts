import { spawnSync } from "node:child_process";
import { userInfo } from "node:os";
import { join } from "node:path";
import mysql from "mysql2/promise";
import { scratchFolder } from "../harness/up.ts";
import { issueCertificates } from "../origin/authority.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { until } from "../harness/until.ts";

/** Debian's MariaDB, on a loopback port and a socket of its own, with a certificate for `db.test`. */
export async function startMariaDb() {
  const { ca, leaves } = issueCertificates("DNS:db.test", "DNS:client.test");
  const folder = scratchFolder({ "ca.pem": ca, "cert.pem": leaves[0].cert, "key.pem": leaves[0].key });
  const [socket, port] = [join(folder.path, "socket"), await freePort()];
  const common = ["--no-defaults", `--datadir=${folder.path}/data`, "--innodb-log-file-size=4M"];
  const user = `--user=${userInfo().username}`;
  const install = ["--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve"];
  const installed = spawnSync("mariadb-install-db", [...common, ...install]);
  if (installed.status !== 0) {
    throw new Error(`this test needs MariaDB (apt-get install mariadb-server): ${installed.error ?? installed.stderr}`);
  }
  const tls = ["ca", "cert", "key"].map((name) => `--ssl-${name}=${folder.path}/${name}.pem`);
  const listen = [`--socket=${socket}`, `--port=${port}`, "--bind-address=127.0.0.1", "--skip-name-resolve"];
  const program = await startProgram("mariadbd", [...common, user, ...listen, ...tls], { port });
  let root;
  const options = { socketPath: socket, user: "root", multipleStatements: true };
  await until(async () => (root = await mysql.createConnection(options).catch(() => undefined)));
  const sql = async (text: string) => (await root.query(text))[0];
  await sql(`
    CREATE DATABASE shop CHARACTER SET utf8mb4;
    USE shop;
    GRANT ALL ON shop.* TO shop IDENTIFIED BY 'p@ss word';
    GRANT ALL ON shop.* TO certified IDENTIFIED BY '' REQUIRE X509`);
  const callers = (where = "TRUE") =>
    sql(`SELECT id FROM information_schema.processlist WHERE user = 'shop' AND ${where}`);

  return {
    ca,
    client: leaves[1],
    socket,
    port,
    url: `mysql://127.0.0.1:${port}/shop`,
    sql,
    /** The site's connections. */
    callers,

    async reset() {
      await sql(`
        CREATE OR REPLACE TABLE products (id INT PRIMARY KEY AUTO_INCREMENT, name VARCHAR(60) UNIQUE, price DECIMAL(8, 2));
        INSERT INTO products VALUES (1, 'Tea', 3), (2, 'Jam', 4)`);
    },

    /** How many statements have been run for callers since the server started. */
    executed: async () => Number((await sql("SHOW GLOBAL STATUS LIKE 'Com_stmt_execute'"))[0].Value),

    /** Keeps every statement that takes the lock `gate` waiting. */
    async closeGate() {
      await sql("DO GET_LOCK('gate', 60)");
      return {
        reached: () => until(async () => (await callers("state = 'User lock'")).length > 0),
        open: () => sql("DO RELEASE_LOCK('gate')"),
      };
    },

    async close() {
      root.destroy();
      await program[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
}
