import { ask } from "./running/admin.ts";
import { findTargets, type TargetOptions } from "./running/find.ts";

export async function status(options: TargetOptions): Promise<void> {
  const { targets } = await findTargets(options);
  const answers = await Promise.all(targets.flatMap(({ replicas }) => replicas.map((one) => ask(one, "/status"))));
  console.log(
    JSON.stringify(
      answers.map(({ body }) => body),
      null,
      2,
    ),
  );
}
