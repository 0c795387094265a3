import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as pause } from "node:timers/promises";

export async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

async function isListening(port: number) {
  const socket = connect(port, "127.0.0.1");
  const connected = await once(socket, "connect").catch(() => undefined);
  socket.destroy();
  return connected !== undefined;
}

/** Runs a real server as an origin, in a process group of its own, and waits until it listens. */
export async function startProgram(command: string, args: string[], { port, env = {} }) {
  const child = spawn(command, args, {
    detached: true,
    stdio: ["ignore", "ignore", "pipe"],
    env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin`, ...env },
  });
  let errors = "";
  child.stderr.on("data", (chunk) => (errors = (errors + chunk).slice(-4000)));
  await once(child, "spawn").catch(() => {
    throw new Error(`this test needs ${command}; install it, for example with apt-get install ${command}`);
  });
  const exited = once(child, "exit");
  while (!(await isListening(port))) {
    if (child.exitCode !== null) throw new Error(`${command} exited: ${errors}`);
    await pause(20);
  }
  return {
    async [Symbol.asyncDispose]() {
      process.kill(-child.pid, "SIGKILL");
      await exited;
    },
  };
}
