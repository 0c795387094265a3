import type { ZodType } from "zod";

/** Describes one remote procedure. Its name and the JSON of its request and response are a released format. */
export interface RpcMethod<Input, Output> {
  /** Ends in a version, as in `holdings.1`. */
  readonly name: string;
  /** Validates a request before its handler runs. */
  readonly schema?: ZodType<Input>;
  /** Never set. It carries the two types to {@link Rpc.handle} and {@link Rpc.call}. */
  readonly signature?: (request: Input) => Output;
}

type RpcHandler<Input, Output, Caller> = (request: Input, caller: Caller) => Output | Promise<Output>;

/** Calls between the replicas of a pool, or between sites. `Caller` is what the transport knows of who is calling. */
export interface Rpc<Caller = void> {
  /** Replaces any earlier handler of the method. */
  handle<Input, Output>(method: RpcMethod<Input, Output>, handler: NoInfer<RpcHandler<Input, Output, Caller>>): void;
  /** Rejects if the target cannot be reached, does not know the method or fails in it, or if the signal aborts. */
  call<Input, Output>(
    target: string,
    method: RpcMethod<Input, Output>,
    request: NoInfer<Input>,
    signal?: AbortSignal,
  ): Promise<Output>;
}

/** The handler registry. A transport implements `send`, and passes each call that arrives to `dispatch`. */
export abstract class RpcEndpoint<Caller = void> implements Rpc<Caller> {
  readonly #handlers = new Map<string, RpcHandler<unknown, unknown, Caller>>();
  readonly #description: string;

  /** `description` names this end in the error for an unknown method. */
  constructor(description: string) {
    this.#description = description;
  }

  handle<Input, Output>({ name, schema }: RpcMethod<Input, Output>, handler: RpcHandler<Input, Output, Caller>): void {
    this.#handlers.set(name, (body, caller) => handler(schema ? schema.parse(body) : (body as Input), caller));
  }

  call<Input, Output>(
    target: string,
    { name }: RpcMethod<Input, Output>,
    request: Input,
    signal?: AbortSignal,
  ): Promise<Output> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const { promise, resolve, reject } = Promise.withResolvers<Output>();
    const abort = (): void => reject(signal!.reason);
    signal?.addEventListener("abort", abort);
    this.send(target, name, request, signal).then((response) => resolve(response as Output), reject);
    return promise.finally(() => signal?.removeEventListener("abort", abort));
  }

  async dispatch(name: string, body: unknown, caller: Caller): Promise<unknown> {
    const handler = this.#handlers.get(name);
    if (!handler) throw new Error(`${this.#description} does not know the call ${name}`);
    return handler(body, caller);
  }

  protected abstract send(target: string, name: string, body: unknown, signal?: AbortSignal): Promise<unknown>;
}
