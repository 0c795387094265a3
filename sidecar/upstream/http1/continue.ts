import type { Socket } from "node:net";

const INTERIM = /^HTTP\/1\.[01] 1(?!01)\d\d/;
const STATUS_END = "HTTP/1.1 100".length;
const MAX_HELD_BYTES = 64 * 1024;

/**
 * Hides `100 Continue` from undici, which drops the connection on one. RFC 9110 §15.2 has a client accept any 1xx,
 * asked for or not, and IIS sends this one unasked. Call the result before each request.
 */
export function skipContinue(socket: Socket): () => void {
  const read = socket.read.bind(socket);
  let awaitsHead = false;
  let held: Buffer | undefined;

  function sift(chunk: Buffer): Buffer | null {
    let rest = held ? Buffer.concat([held, chunk]) : chunk;
    const passed: Buffer[] = [];
    held = undefined;
    for (;;) {
      const start = rest.toString("latin1", 0, STATUS_END);
      const isInterim = INTERIM.test(start);
      const end = isInterim ? rest.indexOf("\r\n\r\n") : -1;
      if (end >= 0) {
        if (!start.endsWith("100")) passed.push(rest.subarray(0, end + 4));
        rest = rest.subarray(end + 4);
        continue;
      }
      const mayBeInterim = isInterim || (rest.length < STATUS_END && "HTTP/".startsWith(start.slice(0, 5)));
      awaitsHead = mayBeInterim && rest.length < MAX_HELD_BYTES;
      if (awaitsHead) held = rest;
      else passed.push(rest);
      return passed.length > 1 ? Buffer.concat(passed) : (passed[0] ?? null);
    }
  }

  socket.read = (size?: number): Buffer | null => {
    for (;;) {
      const chunk = read(size) as Buffer | null;
      if (chunk === null || !awaitsHead) return chunk;
      const sifted = sift(chunk);
      if (sifted) return sifted;
    }
  };
  return () => (awaitsHead = true);
}
