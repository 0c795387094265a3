import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { stripTypeScriptTypes } from "node:module";
import { extname, join } from "node:path";
import type { FastifyInstance } from "fastify";
import { BYPASS_REASONS, MISS_REASONS, UNCACHEABLE_REASONS } from "../../cache/reasons.ts";
import { type CounterSample, countersOf, type PageView, type ReplicaStatus } from "./browser/report.ts";
import { PAGE_STYLE } from "./style.ts";

/** `.js` once compiled. The modules' imports of each other end likewise. */
const EXTENSION = extname(import.meta.filename);
const MODULES = join(import.meta.dirname, "browser");

// Addresses are relative, so that the page also works below a path, as behind `kubectl proxy`.
const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Spindrift</title>
<link rel="icon" href="data:,">
<style>${PAGE_STYLE}</style>
<script type="module" src="page/main${EXTENSION}"></script>
<main id="page"><noscript>This page needs JavaScript. Its figures are also at <a href="status">/status</a>.</noscript></main>
</html>
`;

const CONTENT_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "connect-src 'self'",
  "img-src data:",
  `style-src 'sha256-${createHash("sha256").update(PAGE_STYLE).digest("base64")}'`,
  "require-trusted-types-for 'script'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

/** Five minutes of a replica's counters are kept, so that the charts are full when the page is opened. */
const SAMPLE_EVERY_MS = 2000;
const KEPT_SAMPLES = 151;

const MEANINGS = { ...MISS_REASONS, ...UNCACHEABLE_REASONS, ...BYPASS_REASONS };

/** The status page, the modules that draw it in the browser, and what they draw. */
export function statusPageRoutes(admin: FastifyInstance, status: () => object): void {
  const read = status as () => ReplicaStatus;
  const samples: CounterSample[] = [];
  const sampling = setInterval(() => {
    samples.push({ atMs: Math.round(performance.now()), ...countersOf(read()) });
    if (samples.length > KEPT_SAMPLES) samples.shift();
  }, SAMPLE_EVERY_MS).unref();
  admin.server.once("close", () => clearInterval(sampling));

  admin.get("/page/view", async (): Promise<PageView> => {
    return { status: read(), samples, meanings: MEANINGS, nowMs: Date.now() };
  });
  admin.get("/", async (_request, reply) =>
    reply.type("text/html; charset=utf-8").header("Content-Security-Policy", CONTENT_POLICY).send(PAGE),
  );
  admin.get<{ Params: { name: string } }>("/page/:name", async ({ params: { name } }, reply) => {
    if (!(await readdir(MODULES)).includes(name)) return reply.callNotFound();
    const source = await readFile(join(MODULES, name), "utf8");
    return reply
      .type("text/javascript; charset=utf-8")
      .send(EXTENSION === ".ts" ? stripTypeScriptTypes(source) : source);
  });
}
