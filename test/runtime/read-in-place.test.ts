import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, test } from "vitest";
import { readInPlace } from "../../sidecar/runtime/node/read-in-place.ts";
import { until } from "../harness/until.ts";

// It leans on Node's internals and falls back in silence, so this is what tells that a new release has moved them.
test("reads skip the stream, unless they are declined", async () => {
  await using server = createServer({ pauseOnConnect: true }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = connect(server.address().port, "127.0.0.1");
  const [socket] = await once(server, "connection");
  const seen = [];
  readInPlace(socket, (buffer, length) => seen.push(`in place: ${buffer.toString("latin1", 0, length)}`) === 1);
  socket.on("data", (bytes) => seen.push(`streamed: ${bytes}`)).resume();
  client.write("one");
  await until(() => seen.length);
  client.end("two");
  await once(socket, "close");
  expect(seen).toEqual(["in place: one", "in place: two", "streamed: two"]);
});
