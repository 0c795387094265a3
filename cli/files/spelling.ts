import { distance } from "fastest-levenshtein";

/** The choice that `word` was most likely meant to be, if any is close. */
export function closestMatch(word: string, choices: readonly string[]): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[-_]/g, "");
  const folded = fold(word.slice(0, 100));
  const [best] = choices
    .map((choice) => ({ choice, edits: distance(folded, fold(choice)) }))
    .toSorted((a, b) => a.edits - b.edits);
  // Two swapped letters count as two edits.
  return best && best.edits <= Math.max(folded.length > 3 ? 2 : 1, folded.length / 3) ? best.choice : undefined;
}
