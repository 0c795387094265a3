import { once } from "node:events";
import { createServer } from "node:net";
import type { Case } from "./cases.ts";

export const bodyOf = ({ kibibytes }: Case, target: string) => Buffer.alloc(kibibytes * 1024, `${target} `);

/**
 * Answers on bare sockets, since it shares a core with the load. The bodies are called images, so that no server
 * compresses them.
 */
export async function startOrigin(load: Case) {
  const fields = [
    `Cache-Control: ${load.result === "pass" ? "private, no-store" : "max-age=3600"}`,
    "Content-Type: image/webp",
    'ETag: "1"',
    `Content-Length: ${load.kibibytes * 1024}`,
  ].join("\r\n");
  const server = createServer({ noDelay: true }, (socket) => {
    let text = "";
    socket.on("error", () => {}).unref();
    socket.setEncoding("latin1").on("data", (piece) => {
      text += piece;
      for (let end; (end = text.indexOf("\r\n\r\n")) >= 0; text = text.slice(end + 4)) {
        origin.asked++;
        const head = Buffer.from(`HTTP/1.1 200 OK\r\nDate: ${new Date().toUTCString()}\r\n${fields}\r\n\r\n`);
        socket.write(Buffer.concat([head, bodyOf(load, text.split(" ", 2)[1])]));
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = { asked: 0, port: server.address().port, [Symbol.dispose]: () => void server.close() };
  return origin;
}
