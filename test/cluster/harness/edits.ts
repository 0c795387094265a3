import { eventually } from "./kubectl.ts";

/** Edits a site. The time runs from starting `kubectl` until the last replica logs that it has taken the edit. */
export async function timeEdit(namespace, name: string, spec: object) {
  const pods = await namespace.pods(name);
  const startedMs = Date.now();
  await namespace.edit(`cachesite/${name}`, spec);
  const { serial } = await namespace.reaches(`cachesite/${name}`, "Serving");
  const takenAtMs = pods.map(({ metadata }) =>
    eventually(async () => {
      const lines = (await namespace.kubectl("logs", metadata.name)).split("\n");
      return Date.parse(JSON.parse(lines.find((line) => line.includes(serial))).time);
    }),
  );
  return { serial, tookMs: Math.max(...(await Promise.all(takenAtMs))) - startedMs };
}
