import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";

/** A real TCP relay that can stop passing bytes, as a lost route does. `target` gives the `host:port` behind it. */
export async function startLink(target: () => string | undefined) {
  const sockets = new Set<Socket>();
  let held: (() => void)[] | undefined;
  const whenOpen = (act: () => void) => (held ? held.push(act) : act());
  const track = (socket: Socket) =>
    sockets.add(socket.on("error", () => {}).once("close", () => sockets.delete(socket)));

  function relay(from: Socket, to: Socket) {
    from.on("data", (chunk) => {
      from.pause();
      whenOpen(() => to.write(chunk, () => from.resume()));
    });
    from.on("end", () => whenOpen(() => to.end()));
    from.on("close", () => whenOpen(() => to.destroySoon()));
  }

  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer({ ...options, pauseOnConnect: true }, (near) => {
    track(near);
    whenOpen(() => {
      const [host, port] = target()?.split(":") ?? [];
      if (!host || near.destroyed) return void near.destroy();
      const far = connect({ ...options, host, port: Number(port) });
      track(far);
      relay(near, far);
      relay(far, near);
      near.resume();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const link = {
    address: `127.0.0.1:${server.address().port}`,
    isHeld: () => held !== undefined,
    hold: () => void (held ??= []),
    /** Delivers what was held, in order. */
    release() {
      const waiting = held ?? [];
      held = undefined;
      for (const act of waiting) act();
    },
    /** Breaks every connection, and loses what was held. */
    reset() {
      held &&= [];
      for (const socket of sockets) socket.destroy();
    },
    close() {
      server.close();
      link.reset();
    },
  };
  return link;
}
