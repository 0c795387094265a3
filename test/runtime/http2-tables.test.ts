import { once } from "node:events";
import { connect } from "node:http2";
import { Duplex } from "node:stream";
import { expect, test } from "vitest";
import { copyStreamTables } from "../../sidecar/runtime/node/http2-tables.ts";
import { connectHttp2 } from "../listen/http2-client.ts";
import { reply, startServer } from "../listen/rig.ts";
import { until } from "../harness/until.ts";

test("this release of Node keeps a session's streams where they are looked for", async () => {
  const silent = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const session = connect("http://127.0.0.1", { createConnection: () => silent });
  const state = session[Object.getOwnPropertySymbols(session).find(({ description }) => description === "state")];
  const { streams, pendingStreams } = state;
  copyStreamTables(session);
  expect([state.streams === streams, state.pendingStreams === pendingStreams]).toEqual([false, false]);
  session.destroy();
  await once(session, "close");
});

test("streams that outlast many others are still answered, and still ended with their connection", async () => {
  await using rig = await startServer();
  const client = await connectHttp2(`http://${rig.address}`);
  const [answered, abandoned] = [rig.hold("/answered"), rig.hold("/abandoned")];
  const response = client.get("/answered");
  client.start("/abandoned");
  const { signal } = await abandoned.arrived;
  for (let n = 0; n < 100; n++) await client.get("/");

  answered.answer(reply("late"));
  expect((await response).body).toBe("late");
  client.session.destroy();
  await until(() => rig.finished.length === 102);
  expect([rig.finished.at(-1), signal.aborted]).toMatchObject([{ target: "/abandoned", whole: false }, true]);
});
