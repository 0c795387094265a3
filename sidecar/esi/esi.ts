import { usesEsi } from "../../crds/policy/esi.ts";
import type { Handler } from "../message/request.ts";
import type { Context, Part } from "../part.ts";
import type { Surroundings } from "./fragment.ts";

/** Edge Side Includes. On a site whose policy has none, it passes requests on, and the rest of it is never loaded. */
export function createEsi(context: Context, surroundings: Surroundings): Part & { serve: Handler } {
  let assembler: Handler | undefined;
  const esi: Part & { serve: Handler } = {
    serve: surroundings.serve,

    async prepare({ config: { policy } }) {
      const isUsed = usesEsi(policy);
      if (isUsed) assembler ??= (await import("./assembler.ts")).createAssembler(context, surroundings);
      return { commit: () => void (esi.serve = isUsed ? assembler! : surroundings.serve) };
    },
  };
  return esi;
}
