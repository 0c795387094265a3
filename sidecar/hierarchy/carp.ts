// The Cache Array Routing Protocol's hash (draft-vinod-carp-v1-03 §3), for which no library exists.

interface CarpMember {
  readonly name: string;
  readonly weight: number;
}

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
const spread = (word: number): number => rotate(word + Math.imul(word, 0x62531965), 21) >>> 0;

function hashOf(text: string): number {
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = (hash + rotate(hash, 19) + text.charCodeAt(i)) | 0;
  return hash;
}

/** §3.3: the factors by which scores are multiplied so that each member wins its weight's share. Lightest first. */
function multipliersOf(weights: number[]): number[] {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  let [product, last] = [1, 0];
  return weights.map((weight, index) => {
    const left = weights.length - index;
    const gain = (weight - (weights[index - 1] ?? 0)) / total;
    last = ((left * gain) / product + last ** left) ** (1 / left);
    product *= last;
    return last;
  });
}

/** For a key, each member's score. The highest has the key, so when a member goes, only its own keys move. */
export function compileCarp(members: readonly CarpMember[]): (key: string) => (member: CarpMember) => number {
  const sorted = members.toSorted((a, b) => a.weight - b.weight);
  const multipliers = multipliersOf(sorted.map(({ weight }) => weight));
  const factors = new Map(
    sorted.map(({ name }, index) => [name, [spread(hashOf(name)), multipliers[index]!] as const]),
  );
  return (key) => {
    const keyHash = hashOf(key);
    return ({ name }) => {
      const [hash, multiplier] = factors.get(name)!;
      return spread(keyHash ^ hash) * multiplier;
    };
  };
}
