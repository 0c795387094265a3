import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { HOST } from "../harness/pool.ts";
import { cacheSite, startUp } from "../harness/up.ts";
import { until } from "../harness/until.ts";

const MAX_DELAY_MS = 2000;
const ask = ({ listeners }, method = "GET") => send(listeners.http, "/p", { method, headers: { Host: HOST } });

test("under `up`, a frozen process wakes to a purge whose replica was killed as it answered", async () => {
  await using origin = await startOrigin();
  const purge = { from: ["127.0.0.0/8"], maxDelay: MAX_DELAY_MS / 1000 };
  const site = { origins: [{ url: origin.url }], replicas: 2, purge, store: { disk: "64Mi" } };
  await using up = await startUp([cacheSite("site", site)]);
  const [purger, sleeper] = up.replicas;
  origin.answer("/p", "old", { maxAge: 600 });
  for (const replica of [purger, sleeper]) {
    await until(async () => (await ask(replica)).cacheStatus.match(/\bhit\b(?!.*peer)/));
  }

  origin.answer("/p", "new", { maxAge: 600 });
  process.kill(sleeper.pid, "SIGSTOP");
  let waiting;
  try {
    expect(await ask(purger, "PURGE")).toMatchObject({ status: 202, body: expect.stringMatching(/reach \S+1\./) });
    process.kill(purger.pid, "SIGKILL");
    // The promise is in real time here, and waiting longer only makes it stricter.
    const dueMs = performance.now() + MAX_DELAY_MS;
    await until(() => performance.now() > dueMs);
    waiting = ask(sleeper);
  } finally {
    process.kill(sleeper.pid, "SIGCONT");
  }
  expect((await waiting).body).toBe("new");

  while ((await up.ready()).some(({ pid }) => pid === purger.pid));
  for (const replica of up.replicas) expect((await ask(replica)).body).toBe("new");
}, 180_000);
