import { usesEsi } from "../../crds/policy/esi.ts";
import type { Handler } from "../http/request.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { EsiDependencies } from "./fragment.ts";

/** Edge Side Includes. On a site whose policy has none, it passes requests on, and the rest of it is never loaded. */
export function createEsi(context: Context, surroundings: EsiDependencies): Component & { serve: Handler } {
  let assembler: Handler | undefined;
  const esi: Component & { serve: Handler } = {
    serve: surroundings.serve,

    async prepare({ config: { policy } }) {
      const isUsed = usesEsi(policy);
      if (isUsed) assembler ??= (await import("./assembler.ts")).createAssembler(context, surroundings);
      return { commit: () => void (esi.serve = isUsed ? assembler! : surroundings.serve) };
    },
  };
  return esi;
}
