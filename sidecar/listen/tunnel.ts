import type { Socket } from "node:net";
import type { Duplex } from "node:stream";

/** A tunnel has no idle timeout, so TCP has to find out when its client has vanished. */
const KEEP_ALIVE_MS = 60_000;

/** Joins a client to the other side of a 101 or a CONNECT. `early` is what the client sent before the switch. */
export function splice(client: Socket, early: Buffer, other: Duplex, onSent: (bytes: number) => void): void {
  client.setKeepAlive(true, KEEP_ALIVE_MS);
  other.on("error", () => client.destroy());
  other.on("close", () => client.destroySoon());
  client.on("close", () => (client.readableEnded ? other.end(() => other.destroy()) : other.destroy()));
  if (other.destroyed) return client.destroySoon();
  if (early.length > 0) other.write(early);
  client.pipe(other).pipe(client);
  other.on("data", (piece: Buffer) => onSent(piece.length));
}
