export interface BatchedWriter {
  /** Writes what it has ready. True if all of it has left. */
  post(): boolean;
  posted(): void;
}

const MOST_TURNS_HELD = 32;

let waiting: BatchedWriter[] = [];
let hasAccepted = false;
let turnsHeld = 0;

function flush(): void {
  const isHeld = hasAccepted && turnsHeld < MOST_TURNS_HELD;
  hasAccepted = false;
  turnsHeld = isHeld ? turnsHeld + 1 : 0;
  if (isHeld) return void setImmediate(flush);
  const senders = waiting;
  waiting = [];
  for (const sender of senders.filter((each) => each.post())) sender.posted();
}

/**
 * Has the sender post once every socket that is readable has been read. Writing in a row, rather than after each read,
 * keeps the kernel's code and ours from pushing each other out of the processor's caches, and wakes clients less often.
 */
export function flushSoon(sender: BatchedWriter): void {
  if (waiting.push(sender) === 1) setImmediate(flush);
}

/**
 * Node accepts one connection in each turn of its loop, and under load a turn serves every client, so a crowd of new ones
 * would wait for seconds. While they keep coming, responses wait a few turns, which makes those turns short.
 */
export function noteAccepted(): void {
  hasAccepted = true;
}
