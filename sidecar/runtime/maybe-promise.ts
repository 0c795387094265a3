/** The result of a step that returns a promise only when it must wait, so that a hit costs none. */
export type MaybePromise<Value> = Value | Promise<Value>;

/** Calls `next` with the value: at once if it is there, or else when its promise resolves. */
export function andThen<Value, Result>(
  value: MaybePromise<Value>,
  next: (value: Value) => MaybePromise<Result>,
): MaybePromise<Result> {
  return value instanceof Promise ? value.then(next) : next(value);
}
