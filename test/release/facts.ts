/**
 * A fact is one line about what a build shows to the outside, such as `status .pool.members[].state = "ready"`.
 * A later build may add facts, but must keep those of every release.
 */
export type Fact = string;

/** Chooses the paths whose values are part of the surface. Of the others, only the type is. */
export type Exact = (path: string) => boolean;

export const EVERY_VALUE: Exact = () => true;
export const valuesOf =
  (...keys: string[]): Exact =>
  (path) =>
    keys.some((key) => path.replace(/\[\]$/, "").endsWith(`.${key}`));

/** One fact for each leaf of a JSON value. The items of a list share one path, and an empty list gives none. */
export function factsOf(label: string, value: unknown, isExact: Exact = () => false, path = ""): Fact[] {
  if (value === undefined) return [];
  if (Array.isArray(value)) return value.flatMap((item) => factsOf(label, item, isExact, `${path}[]`));
  if (typeof value === "object" && value !== null) {
    return Object.entries(value).flatMap(([key, item]) => factsOf(label, item, isExact, `${path}.${key}`));
  }
  const subject = `${label} ${path}`.trim();
  return [value === null || isExact(path) ? `${subject} = ${JSON.stringify(value)}` : `${subject}: ${typeof value}`];
}

export const sorted = (facts: Iterable<Fact>) => [...new Set(facts)].toSorted();

/** The released facts that no longer hold. */
export function lost(released: Fact[], now: Iterable<Fact>): Fact[] {
  const holding = new Set(now);
  return released.filter((fact) => !holding.has(fact));
}

/**
 * As {@link lost}, for facts of the form `"message" field`. A message may be reworded, so one that is gone counts as
 * kept if a new message has all its fields.
 */
export function lostLogFields(released: Fact[], now: Fact[]): Fact[] {
  const byMessage = (facts: Fact[]) => Map.groupBy(facts, (fact) => /^"(?:[^"\\]|\\.)*"/.exec(fact)[0]);
  const [before, after] = [byMessage(released), byMessage(now)];
  const added = [...after.keys()].filter((message) => !before.has(message));
  return [...before].flatMap(([message, facts]) => {
    const isRewordedAs = (other: string) => facts.every((fact) => now.includes(other + fact.slice(message.length)));
    return !after.has(message) && added.some(isRewordedAs) ? [] : lost(facts, now);
  });
}
