import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, test } from "vitest";
import { writeInPlace } from "../../sidecar/runtime/node/write-in-place.ts";

async function pair() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = connect(server.address().port, "127.0.0.1");
  const [socket] = await once(server, "connection");
  server.close();
  return { client, socket };
}

// It leans on Node's internals and falls back in silence, so this is what tells that a new release has moved them.
test("a write skips the stream, and says how much the kernel took", async () => {
  const { client, socket } = await pair();
  const piece = Buffer.alloc(10_001, "x");
  let [total, taken] = [0, 0];
  do total += taken = writeInPlace(socket, piece, 1, 10_000);
  while (taken > 0);
  socket.end();
  expect(total).toBeGreaterThan(0);
  expect(Buffer.concat(await client.toArray()).length).toBe(total);
});

test("it does not overtake what the stream holds, nor follow its end", async () => {
  const { client, socket } = await pair();
  socket.cork();
  socket.write("first");
  const late = () => writeInPlace(socket, Buffer.from("late"), 0, 4);
  expect(late()).toBe(0);
  socket.end();
  expect(late()).toBe(0);
  expect(String(Buffer.concat(await client.toArray()))).toBe("first");
  socket.destroy();
  expect(late()).toBe(0);
});
