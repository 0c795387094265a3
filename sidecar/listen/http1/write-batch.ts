export interface BatchedWriter {
  /** Writes what it has ready. True if all of it has left. */
  flush(): boolean;
  onFlushed(): void;
}

const MAX_TURNS_DELAYED = 32;

let waiting: BatchedWriter[] = [];
let hasAccepted = false;
let turnsDelayed = 0;

function flushAll(): void {
  const isDelayed = hasAccepted && turnsDelayed < MAX_TURNS_DELAYED;
  hasAccepted = false;
  turnsDelayed = isDelayed ? turnsDelayed + 1 : 0;
  if (isDelayed) return void setImmediate(flushAll);
  const writers = waiting;
  waiting = [];
  for (const writer of writers.filter((each) => each.flush())) writer.onFlushed();
}

/**
 * Has the writer flush once every socket that is readable has been read. Writing in a row, rather than after each read,
 * keeps the kernel's code and ours from pushing each other out of the processor's caches, and wakes clients less often.
 */
export function flushSoon(writer: BatchedWriter): void {
  if (waiting.push(writer) === 1) setImmediate(flushAll);
}

/**
 * Node accepts one connection in each turn of its loop, and under load a turn serves every client, so a crowd of new ones
 * would wait for seconds. While they keep coming, responses wait a few turns, which makes those turns short.
 */
export function noteAccepted(): void {
  hasAccepted = true;
}
