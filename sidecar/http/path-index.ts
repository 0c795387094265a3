/** Beyond this, more of a path seldom tells rules apart, and the tree would only grow. */
const DEEPEST = 24;

interface Branch<Rule> {
  next: Map<number, Branch<Rule>>;
  /** The rules whose literal start ends here, by their place in the list. */
  own: number[];
  /** Those, and the ones of the branches above. */
  rules: readonly Rule[];
}

/**
 * Gives, for a path, the rules that could match it, in their order, so that a request does not pay for the others.
 * `globs` has each rule's `paths`, or undefined for a rule that takes any path.
 */
export function compilePathIndex<Rule>(
  rules: readonly Rule[],
  globs: (readonly string[] | undefined)[],
): (path: string) => readonly Rule[] {
  const sprout = (): Branch<Rule> => ({ next: new Map(), own: [], rules: [] });
  const root = sprout();
  for (const [place, ofRule = ["*"]] of globs.entries()) {
    for (const glob of ofRule) {
      let branch = root;
      for (let at = 0; at < Math.min(glob.length, DEEPEST) && glob[at] !== "*"; at++) {
        const code = glob.charCodeAt(at);
        if (!branch.next.has(code)) branch.next.set(code, sprout());
        branch = branch.next.get(code)!;
      }
      branch.own.push(place);
    }
  }

  function inherit(branch: Branch<Rule>, above: number[], rulesAbove: readonly Rule[]): void {
    const places = branch.own.length === 0 ? above : [...new Set([...above, ...branch.own])].sort((a, b) => a - b);
    branch.rules = places === above ? rulesAbove : places.map((place) => rules[place]!);
    for (const below of branch.next.values()) inherit(below, places, branch.rules);
  }
  inherit(root, [], []);

  return (path) => {
    let branch = root;
    for (let at = 0; at < path.length; at++) {
      const below = branch.next.get(path.charCodeAt(at));
      if (!below) break;
      branch = below;
    }
    return branch.rules;
  };
}
