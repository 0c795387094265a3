export interface Sample {
  residentMiB: number;
  /** Absent where a process has no metrics, or was frozen. */
  heapMiB?: number;
  /** Near its limit a replica shrinks its store, which would hide a leak from the resident size. */
  withheldMiB?: number;
  descriptors: number;
}

/** What each figure may gain besides a twentieth of itself. */
const SLACK = { residentMiB: 4, heapMiB: 2, withheldMiB: 12, descriptors: 10 };
/** The stores fill, and the compiler warms, in this part of a run. */
const WARM_UP = 0.4;

/** Faults and garbage make peaks, while a leak raises the troughs too. */
function lowerQuartile(values: (number | undefined)[]) {
  const sorted = values.filter((value) => value !== undefined).toSorted((a, b) => a - b);
  return sorted[sorted.length >> 2];
}

/** Compares the first and the last third of what follows the warm-up. */
export function growthOf(samples: Sample[]) {
  const warm = samples.slice(Math.floor(samples.length * WARM_UP));
  const third = Math.ceil(warm.length / 3);
  return Object.entries(SLACK).flatMap(([figure, slack]) => {
    const [early, late] = [warm.slice(0, third), warm.slice(-third)].map((part) =>
      lowerQuartile(part.map((sample) => sample[figure])),
    );
    return early === undefined ? [] : [{ figure, early, late, flat: late <= early * 1.05 + slack }];
  });
}
