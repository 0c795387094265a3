/** Beyond this, more of a path seldom tells rules apart, and the tree would only grow. */
const MAX_DEPTH = 24;

interface TrieNode<Rule> {
  next: Map<number, TrieNode<Rule>>;
  /** The rules whose literal start ends here, by their position in the list. */
  own: number[];
  /** Those rules, and the rules of this node's ancestors. */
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
  const createNode = (): TrieNode<Rule> => ({ next: new Map(), own: [], rules: [] });
  const root = createNode();
  for (const [position, ofRule = ["*"]] of globs.entries()) {
    for (const glob of ofRule) {
      let node = root;
      for (let at = 0; at < Math.min(glob.length, MAX_DEPTH) && glob[at] !== "*"; at++) {
        const code = glob.charCodeAt(at);
        if (!node.next.has(code)) node.next.set(code, createNode());
        node = node.next.get(code)!;
      }
      node.own.push(position);
    }
  }

  function inherit(node: TrieNode<Rule>, above: number[], rulesAbove: readonly Rule[]): void {
    const positions = node.own.length === 0 ? above : [...new Set([...above, ...node.own])].sort((a, b) => a - b);
    node.rules = positions === above ? rulesAbove : positions.map((position) => rules[position]!);
    for (const below of node.next.values()) inherit(below, positions, node.rules);
  }
  inherit(root, [], []);

  return (path) => {
    let node = root;
    for (let at = 0; at < path.length; at++) {
      const below = node.next.get(path.charCodeAt(at));
      if (!below) break;
      node = below;
    }
    return node.rules;
  };
}
