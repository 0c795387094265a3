/** Taken now, so that a test which stops the timers can still wait. */
const realTimeout = setTimeout;

/** Polls until the condition holds, for background work that gives no signal of its own. */
export async function until(holds: () => unknown) {
  const deadlineMs = performance.now() + 50_000;
  while (!(await holds())) {
    if (performance.now() > deadlineMs) throw new Error(`this never came true: ${holds}`);
    await new Promise((resolve) => realTimeout(resolve, 2));
  }
}
