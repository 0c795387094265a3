// Runs the public suite http-cache-tests through a real `spindrift up`, and prints each test's result as JSON.
//
//   node test/interop/cache-suite/run.ts '{"setCookie":"Store"}'
//
// The suite keeps its state in its modules, so each policy needs a process of its own.
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { getResults, runTests } from "http-cache-tests/client/runner.mjs";
import handleConfig from "http-cache-tests/server/handle-config.mjs";
import handleState from "http-cache-tests/server/handle-state.mjs";
import handleTest from "http-cache-tests/server/handle-test.mjs";
import groups from "http-cache-tests/tests/index.mjs";
import surrogateControl from "http-cache-tests/tests/surrogate-control.mjs";
import { cacheSite, replicaPolicy, startUp } from "../../harness/up.ts";

/** Some tests give a response two seconds to live, so only a few run at once. */
const TESTS_AT_ONCE = 40;

const fetch = createRequire(import.meta.resolve("http-cache-tests/cli.mjs"))("node-fetch");
const handlers = { config: handleConfig, state: handleState, test: handleTest };

// The suite's own server would listen on every address.
const origin = createServer((request, response) => {
  const [, kind, ...rest] = new URL(request.url, "http://origin").pathname.split("/");
  handlers[kind](rest, request, response);
});
await once(origin.listen(0, "127.0.0.1"), "listening");

await using up = await startUp([
  cacheSite("suite", { origins: [{ url: `http://127.0.0.1:${origin.address().port}` }], policyRef: { name: "suite" } }),
  replicaPolicy("suite", JSON.parse(process.argv[2] ?? "{}")),
]);
const all = [...groups, surrogateControl];
await runTests(all, fetch, false, `http://${up.replica().listeners.http}`, TESTS_AT_ONCE);
origin.close().closeAllConnections();

const results = getResults();
const ran = all.flatMap(({ tests }) => tests).filter(({ id }) => id in results);
console.log(JSON.stringify(ran.map(({ id, kind = "required" }) => ({ id, kind, result: results[id] }))));
