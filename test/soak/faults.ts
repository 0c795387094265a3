import { closeSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ReadyReplica } from "../../cli/up/pool.ts";
import { send } from "../harness/client.ts";
import type { Dice } from "./dice.ts";
import { dropPacketsTo } from "./machine.ts";
import type { startOrigin } from "./origin.ts";
import { HOST, type World } from "./world.ts";
import { until } from "../harness/until.ts";

export interface Stage {
  world: World;
  origin: Awaited<ReturnType<typeof startOrigin>>;
  dice: Dice;
  /** Waits for as long as a fault lasts. */
  hold(): Promise<void>;
}

/** Each strikes, waits, and puts right what it broke. */
export type Faults = Record<string, (stage: Stage) => Promise<unknown>>;

/** As `until`, for a condition that asks the replicas. */
export const eventually = (what: string, holds: () => unknown) =>
  until(async () => (await sleep(150), Promise.try(holds).catch(() => false))).catch(() => {
    throw new Error(`within a minute, this did not happen: ${what}`);
  });

export const statusOf = async ({ admin }: ReadyReplica) => JSON.parse((await send(admin, "/status")).body);

/** Without the fourth of the home, which comes and goes. */
const steady = (world: World, name: string) => world.replicas(name).slice(0, 3);

/** Replica 0 of each resource is spared, so that there are processes in which a leak has time to show. */
const end = (name: string, signal: string) => async (stage: Stage) => {
  const { pid } = stage.dice.pick(steady(stage.world, name).slice(1));
  process.kill(pid, signal);
  await eventually(`${name} is whole again`, () => stage.world.replicas(name).every((one) => one.pid !== pid));
};

const freeze = (name: string) => async (stage: Stage) => {
  const { pid } = stage.dice.pick(steady(stage.world, name));
  process.kill(pid, "SIGSTOP");
  await stage.hold();
  process.kill(pid, "SIGCONT");
};

/** With one replica's peer port dropped, it can still call the others. With all, every replica is alone. */
const partition = (name: string) => async (stage: Stage) => {
  const replicas = steady(stage.world, name);
  const statuses = await Promise.all((stage.dice.oneIn(2) ? replicas : [stage.dice.pick(replicas)]).map(statusOf));
  using _ = dropPacketsTo(statuses.map(({ pool }) => pool.members[0].peer.split(":")[1]));
  await stage.hold();
};

export const PROCESS_FAULTS: Faults = {
  "kill a home replica": end("home", "SIGKILL"),
  "stop a home replica": end("home", "SIGTERM"),
  "kill a remote replica": end("edge", "SIGKILL"),
  "kill a Redirector": end("front", "SIGKILL"),
  "freeze a home replica": freeze("home"),
  "freeze a remote replica": freeze("edge"),
  "partition the home": partition("home"),
  "partition the remote": partition("edge"),
};

const mood = (which: "slow" | "wrong") => async (stage: Stage) => {
  stage.origin.mood = which;
  await stage.hold();
  stage.origin.mood = "well";
};

function fill(file: string) {
  const descriptor = openSync(file, "a");
  try {
    for (const zeros = Buffer.alloc(1024 * 1024); ;) writeSync(descriptor, zeros);
  } catch (error) {
    if (error.code !== "ENOSPC") throw error;
  } finally {
    closeSync(descriptor);
  }
}

function edit(world: World) {
  const edition = String(++world.settings.edition);
  world.save();
  const runsIt = async ({ listeners }: ReadyReplica) =>
    (await send(listeners.http, "/", { headers: { host: HOST } })).headers["x-edition"] === edition;
  return eventually(`edition ${edition} is live on ${world.settings.replicas} replicas`, async () => {
    const replicas = world.replicas("home");
    return replicas.length === world.settings.replicas && (await Promise.all(replicas.map(runsIt))).every(Boolean);
  });
}

/** These strike beside the process faults. */
export const OUTSIDE_FAULTS: Faults = {
  "make the origin slow": mood("slow"),
  "make the origin wrong": mood("wrong"),
  async "take the origin away"({ origin, hold }) {
    origin.close();
    await hold();
    await origin.open();
  },
  async "cut the link"({ world: { link }, dice, hold }) {
    link.hold();
    await hold();
    if (dice.oneIn(2)) link.reset();
    link.release();
  },
  async "fill a disk"({ world, dice, hold }) {
    const ballast = join(dice.pick(world.runs).volume, "ballast");
    fill(ballast);
    // The stores make room by dropping entries.
    const refilling = setInterval(fill, 200, ballast);
    await hold();
    clearInterval(refilling);
    rmSync(ballast);
  },
  "edit the site": ({ world }) => edit(world),
  "scale the home": ({ world }) => {
    world.settings.replicas = world.settings.replicas === 3 ? 4 : 3;
    return edit(world);
  },
  async "save a bad edit"({ world }) {
    const { refusals } = world.home;
    world.home.save("kind: [CacheSite");
    await eventually("the bad edit is refused", () => world.home.refusals > refusals);
    world.save();
  },
};
