import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CliError } from "../../cli/output.ts";
import { logicalLines } from "../../cli/import/files.ts";
import { scratchFolder, spindrift } from "../harness/up.ts";
import { imported, NAMED_FILES, sample, SAMPLES } from "./rig.ts";

const FORMS = {
  "a byte-order mark": (text) => `\uFEFF${text}`,
  "UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  tabs: (text) => text.replace(/^( *[\w]+) /gm, "\t$1\t\t"),
  "continuation lines": (text) => text.replace(/^( *\w+) /gm, "$1 \\\n   "),
  "upper case": (text) => text.replace(/^ *(<\/?)?\w+|\b(on|off|allow|deny)\b/gm, (word) => word.toUpperCase()),
  "comments in Latin-1": (text) => Buffer.from(`# Café für naïve\u0085\n${text}`, "latin1"),
  "comments in Shift JIS": (text) => Buffer.concat([Buffer.from("2320955c0a", "hex"), Buffer.from(text)]),
  "a mark before Latin-1": (text) => Buffer.concat([Buffer.from("\uFEFF"), Buffer.from(`# é\n${text}`, "latin1")]),
};

/** Words that steer the readers, and words that try to get out of their place. */
const ODD_WORDS =
  String.raw`allow deny all ! - 0 -1 99999999999999999999 65536 9090 * .* ( [ { } \ " "" # / :: ::/0 0/0 = % on off
  never __proto__ constructor http:// http://a:0/ https://b/x/ <Location> </Location> é a,b ^$ (a|b)* \? localhost accel tls`.split(
    /\s+/,
  );

describe.each(Object.entries(SAMPLES))("%s", (name, format) => {
  const text = sample(name);
  const lines = text.split("\n");
  const read = (changed: string | Buffer) => imported(format, changed, NAMED_FILES);
  const original = read(text);

  test.each(Object.entries(FORMS))("gives the same with %s", (_, respell) => {
    expect(read(respell(text)).yaml).toBe(original.yaml);
  });

  test("has no line that is passed over in silence", () => {
    // These restate what would hold without them.
    const idle = /^(http_access deny all|refresh_pattern \. 0 10% 1440|Listen 80|ServerId proxy)$|^<|[{}]$/;
    const silent = logicalLines(text).filter(({ line, text: written }) => {
      if (original.about(line) !== "" || idle.test(written)) return false;
      const count = lines[line - 1].endsWith("\\") ? 2 : 1;
      try {
        return read(lines.toSpliced(line - 1, count).join("\n")).yaml === original.yaml;
      } catch (error) {
        return !(error instanceof CliError);
      }
    });
    expect(silent).toEqual([]);
  });

  test("gives resources that pass check, or a reason, however it is damaged", () => {
    const word = fc.oneof(
      fc.constantFrom(...ODD_WORDS),
      fc.constantFrom(...text.split(/\s+/)),
      fc.string({ unit: "binary", maxLength: 4 }),
    );
    const edit = fc.record({
      line: fc.nat(lines.length - 1),
      at: fc.nat(6),
      cut: fc.nat(2),
      word,
      glued: fc.boolean(),
      copy: fc.boolean(),
    });
    const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 12 }), (edits) => {
      const damaged = [...lines];
      for (const { line, at, cut, word: put, glued, copy } of edits) {
        const words = damaged[line].trim().split(" ");
        if (words[0].startsWith("<") && at === 0) continue;
        const place = at % words.length;
        words.splice(place, glued ? 1 : cut, glued ? words[place] + put : put);
        damaged.splice(line, copy ? 0 : 1, words.join(" "));
      }
      try {
        // An absolute path would lead out of the test's folder.
        read(
          damaged
            .join("\n")
            .replace(/^(include|auth_param).*/gim, (line) =>
              line.replace(/(?<=[ "])\/(?!etc\/squid\/(conf\.d\/\*\.conf|lists\/passwords)$)/g, ""),
            ),
        );
      } catch (error) {
        expect(error).toBeInstanceOf(CliError);
        expect(error.message).not.toMatch(/would not pass check|^output:/m);
      }
    });
    fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Number(process.env.FUZZ_RUNS ?? 40) });
  });
});

test("the command prints resources on stdout, and the rest on stderr without a password", async () => {
  using folder = scratchFolder({
    "a.conf": "http_port 1\ncache_peer a parent 1 0 login=*:hunter2\nwccp_router a\u001b\nx\u001b[2J\n",
  });
  const { code, stdout, stderr } = await spindrift(["import", "squid", "a.conf", "--name", "egress"], {
    cwd: folder.path,
  });
  expect(code).toBe(0);
  expect(stderr).toMatch(/^a.conf:2: cache_peer: changed: .*\na.conf:3: wccp_router: dropped: /);
  expect(stdout + stderr).not.toMatch(/hunter2|\u001b/);
  expect((await spindrift(["check", "-f", "-"], { input: stdout })).stdout).toContain("CacheSite egress is valid");
});

test.each([
  ["lost.conf", "lost.conf cannot be read: there is no such file"],
  [".", ". cannot be read: it is not a regular file"],
  ["empty.conf", "empty.conf: it has no directive of Squid's that describes a site"],
])("the command refuses %s", async (file, message) => {
  using folder = scratchFolder({ "empty.conf": "" });
  expect(await spindrift(["import", "squid", file], { cwd: folder.path })).toEqual({
    code: 1,
    stdout: "",
    stderr: `${message}\n`,
  });
});
