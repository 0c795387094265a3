/** A step of a chain. It wraps the rest of the chain, and may answer without calling it. */
export type Stage<Next> = (next: Next) => Next;

/** Joins stages, the outermost first. A feature that is off gives undefined, and so costs a request nothing. */
export function chain<Next>(...stages: (Stage<Next> | undefined)[]): Stage<Next> {
  return (last) => stages.reduceRight((next, stage) => stage?.(next) ?? next, last);
}
