/** Finds a symbol under which Node keeps private state on an object. Undefined if this release of Node has none. */
export function findSymbol(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((symbol) => symbol.description === description);
}
