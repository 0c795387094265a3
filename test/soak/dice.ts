import { seededRandom } from "../bench/routing/tables.ts";

/** Each user has dice of its own, so that timing in one does not change the choices of another. */
export function diceOf(seed: number, user: number) {
  const below = seededRandom(Math.imul(seed * 16 + user, 0x9e3779b1));
  return {
    below,
    oneIn: (count: number) => below(count) === 0,
    pick: <T>(list: T[]) => list[below(list.length)],
    /** Prefers the front of the list, as traffic does. */
    favourite: <T>(list: T[]) => list[below(1 + below(1 + below(list.length)))],
    shuffled: <T>(list: T[]) =>
      list
        .map((item) => ({ item, rank: below(2 ** 30) }))
        .toSorted((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
export type Dice = ReturnType<typeof diceOf>;
