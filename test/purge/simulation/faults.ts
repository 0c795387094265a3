import type { Pod } from "./pod.ts";
import type { World } from "./world.ts";

/** Each fault mends itself within `spanMs`. */
type Fault = (world: World, pod: Pod, spanMs: number) => void;

function cut(world: World, links: string[], spanMs: number) {
  world.trace(`cut ${links.join(" ")} for ${Math.round(spanMs)}`);
  for (const link of links) world.cuts.add(link);
  world.after(spanMs, () => links.forEach((link) => world.cuts.delete(link)));
}

function restartLater(world: World, pod: Pod, spanMs: number) {
  if (pod.listedAs === "leaving") world.list(pod, "starting");
  if (world.chance(0.5)) world.after(spanMs * world.random(), () => pod.listedAs && world.list(pod, "starting"));
  if (world.chance(0.2)) pod.journal = undefined;
  if (world.chance(0.1)) pod.store.clear();
  world.after(spanMs, () => pod.start());
}

export function crash(world: World, pod: Pod, spanMs: number) {
  pod.kill();
  if (world.chance(0.7)) return restartLater(world, pod, spanMs);
  world.after(spanMs, () => {
    world.addPod(pod.site);
    world.list(pod, undefined);
  });
}

export const FAULTS: Fault[] = [
  crash,

  function isolate(world, { name }, spanMs) {
    const others = world.pods.filter((other) => other.name !== name && other.listedAs);
    cut(
      world,
      others.flatMap((other) => [`${name}>${other.name}`, `${other.name}>${name}`]),
      spanMs,
    );
  },

  function cutOneLink(world, { name }, spanMs) {
    const other = world.pick(world.pods).name;
    cut(world, world.chance(0.5) ? [`${name}>${other}`] : [`${name}>${other}`, `${other}>${name}`], spanMs);
  },

  function cutOffTheSite(world, { site }, spanMs) {
    const others = new Set(world.pods.map((pod) => pod.site)).difference(new Set([site]));
    cut(
      world,
      [...others].flatMap((other) => [`${site}>${other}`, `${other}>${site}`]),
      spanMs,
    );
  },

  function freeze(world, pod, spanMs) {
    const { proc } = pod;
    world.trace(`${pod.name} freezes for ${Math.round(spanMs)}`);
    proc.freeze();
    const failsProbe = world.chance(0.5);
    if (failsProbe) world.after(spanMs * world.random(), () => pod.proc === proc && world.list(pod, "starting"));
    world.after(spanMs, () => {
      proc.thaw();
      if (failsProbe && pod.proc === proc && proc.isServing) world.list(pod, "ready");
    });
  },

  function stop(world, pod, spanMs) {
    const { proc } = pod;
    const isReplaced = world.chance(0.5);
    if (isReplaced) world.addPod(pod.site);
    world.list(pod, "leaving");
    proc.sync.leave();
    proc.after(spanMs / 2, () => {
      proc.sync.close();
      pod.kill();
      world.list(pod, isReplaced ? undefined : "starting");
      if (!isReplaced) restartLater(world, pod, spanMs / 2);
    });
  },

  function loseThePool(world, { site }, spanMs) {
    for (const pod of world.pods.filter((each) => each.proc && each.site === site)) {
      pod.kill();
      restartLater(world, pod, spanMs * world.random());
    }
  },

  function loseTheApiServer(world, _pod, spanMs) {
    world.trace(`the API server is down for ${Math.round(spanMs)}`);
    world.isApiDown = true;
    world.after(spanMs, () => {
      world.isApiDown = false;
      world.publish();
    });
  },
];
