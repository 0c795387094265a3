export interface Sender {
  /** Writes what it has ready. True if all of it has left. */
  post(): boolean;
  posted(): void;
}

let waiting: Sender[] = [];

function flush(): void {
  const senders = waiting;
  waiting = [];
  for (const sender of senders.filter((each) => each.post())) sender.posted();
}

/**
 * Has the sender post once every socket that is readable has been read. Writing in a row, rather than after each read,
 * keeps the kernel's code and ours from pushing each other out of the processor's caches, and wakes clients less often.
 */
export function postSoon(sender: Sender): void {
  if (waiting.push(sender) === 1) setImmediate(flush);
}
