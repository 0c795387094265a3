import assert from "node:assert/strict";

/** Enough keys for each replica of a small pool to own one. */
const PROBES = 32;

/**
 * Fails unless the replica sees its whole pool, is linked to its home if it has one, and trusts its copies. Until then
 * it may fill what another owns, or revalidate a fresh copy. `read` gives the JSON at a path of its admin listener.
 */
export async function assertSettled(name: string, poolNames: string[], read) {
  const { pool, replicaOf } = await read("/status");
  const seen = `${name} has not settled: ${JSON.stringify({ pool, replicaOf })}`;
  const ready = pool.members.filter(({ state, answering }) => state === "ready" && answering);
  assert.deepEqual(ready.map((member) => member.name).toSorted(), poolNames.toSorted(), seen);
  assert(pool.purges.upToDate && (!replicaOf || replicaOf.state === "Up"), seen);

  // The status does not say whether the member list shows this replica itself as ready. Until it does, it owns no key.
  const salt = Math.random();
  for (let probe = 0; probe < PROBES; probe++) {
    if ((await read(`/explain?url=http://www.example.org/${salt}/${probe}`)).owner === name) return;
  }
  assert.fail(`${name} owns no key`);
}
