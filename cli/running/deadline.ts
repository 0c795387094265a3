import { once } from "node:events";

/** Gives up on work after a time, even on work that takes no notice of its signal, as the Kubernetes client's. */
export async function withTimeout<Result>(ms: number, work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), ms);
  const expired = once(deadline.signal, "abort").then(() => Promise.reject(new Error(`no answer in ${ms / 1000} s`)));
  try {
    return await Promise.race([expired, work(deadline.signal)]);
  } catch (error) {
    return deadline.signal.aborted ? await expired : Promise.reject(error);
  } finally {
    clearTimeout(timer);
  }
}
