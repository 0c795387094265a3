import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { AUTHENTICATE, basic, from, sendRaw, startFilteredSite, usersSecret } from "../filters/rig.ts";
import { scratchFolder } from "../harness/up.ts";

async function run(debianPackage: string, program: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(program, args).catch((error) => {
    throw error.code === "ENOENT" ? new Error(`this test needs ${program}: apt-get install ${debianPackage}`) : error;
  });
  return stdout;
}

/** GoAccess's own SQUID is for Squid's log as syslog relays it. This one is for the native file. */
const SQUID_NATIVE = ["--log-format=%x.%^ %~%L %h %^/%s %b %^ %U %e %^ %M", "--date-format=%s", "--time-format=%s"];

test.each([
  { format: "Combined", options: ["--log-format=COMBINED"], page: "/page" },
  {
    format: "Combined",
    options: ['--log-format=%h %^ %e [%d:%t %^] "%r" %s %b "%R" "%u" %C', "--date-format=%d/%b/%Y", "--time-format=%T"],
    page: "/page",
    cached: "HIT",
  },
  { format: "Squid", options: SQUID_NATIVE, page: "http://a.test/page" },
])("GoAccess reads $format with $options.0", async ({ format, options, page, cached }) => {
  await using site = await startFilteredSite({
    accessLog: { format },
    access: [{ action: "Deny", match: { paths: ["/denied"] } }],
  });
  const replies = [];
  for (const [target, client] of [
    ["/page?a", "192.0.2.1"],
    ["/page?a", "192.0.2.1"],
    ["/page?a", "2001:db8::1"],
    ["/denied", "192.0.2.1"],
    ['/"odd\\', "192.0.2.1"],
  ]) {
    replies.push(
      await site.get(target, {
        ...from(client),
        Host: "a.test",
        "User-Agent": 'Fox" 500 0 "',
        Referer: "http://b.test/ x",
      }),
    );
  }
  const bytes = replies.reduce((sum, reply) => sum + reply.bytes.length, 0);
  const [, malformed] = (await sendRaw(site.address, "not HTTP")).split("\r\n\r\n");
  using folder = scratchFolder({ log: `${(await site.logged(6)).join("\n")}\n` });

  const report = JSON.parse(
    await run("goaccess", "goaccess", `${folder.path}/log`, "--no-global-config", ...options, "-o", "json"),
  );
  const hitsBy = (rows) => Object.fromEntries(rows.map(({ data, hits }) => [data, hits.count]));
  expect(report.general).toMatchObject({ valid_requests: 6, failed_requests: 0, bandwidth: bytes + malformed.length });
  expect(hitsBy(report.hosts.data)).toEqual({ "192.0.2.1": 4, "2001:db8::1": 1, "127.0.0.1": 1 });
  expect(hitsBy(report.requests.data)[page]).toBe(3);
  expect(report.status_codes.data.map(({ data, hits }) => `${data[0]}: ${hits.count}`).toSorted()).toEqual([
    "2: 3",
    "4: 3",
  ]);
  if (cached) expect(hitsBy(report.cache_status.data)[cached]).toBe(2);
});

test.each(["-B", "-m", "-s", "-2", "-5", "-d"])("what htpasswd %s writes lets its users in", async (flag) => {
  const passwords = [1, 8, 15, 16, 17, 31, 32, 33, 63, 64, 65, 72, 128, 255].map((length) =>
    "Ab3$ :x".repeat(40).slice(0, length),
  );
  passwords.push("пароль密码");
  let file = "";
  for (const [index, password] of passwords.entries())
    file += await run("apache2-utils", "htpasswd", "-nb", flag, `u${index}`, password);
  await using site = await startFilteredSite({ access: [AUTHENTICATE] }, { secrets: usersSecret(file) });
  for (const [index, password] of passwords.entries()) {
    expect(await site.status("/page", basic(`u${index}`, password)), password).toBe(200);
    expect(await site.status("/page", basic(`u${index}`, `!${password.slice(1)}`)), password).toBe(401);
  }
});
