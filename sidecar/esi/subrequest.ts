import type { CachePolicy } from "../cache/policy.ts";
import { UNCACHEABLE_REASONS } from "../cache/reasons.ts";
import type { Admission } from "../filters/admission.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Fields } from "../http/fields.ts";
import { isProblem } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { Current } from "../runtime/component.ts";
import type { Store } from "../store/store.ts";
import { EsiBody } from "./body.ts";

/** What assembly needs from the rest of the site. */
export interface EsiDependencies {
  /** Serves a request without assembling it, so a template comes back as it is. */
  serve: Handler;
  admission: Pick<Admission, "subrequest">;
  policy: Current<CachePolicy>;
  partition(request: Request): string;
  store: Pick<Store, "reserve">;
}

export type IncludeFailureReason =
  "foreign" | "denied" | "status" | "timeout" | "cut-short" | "too-deep" | "too-many" | "malformed";

export interface IncludeFailure {
  is: "failure";
  reason: IncludeFailureReason;
  /** For the log. */
  detail: string;
}

export interface Fragment {
  is: "fragment";
  url: URL;
  headers: Fields;
  isShared: boolean;
  isTemplate: boolean;
  body: EsiBody;
}

export type IncludeResult = Fragment | IncludeFailure;

const FROM_THE_STORE = ["hit", "stale", "revalidated", "miss"];
/** A subrequest with no response after this long is late. It is well within an origin's default `timeouts.queue`. */
const LATE_MS = 3000;

export function includeFailure(reason: IncludeFailureReason, detail: string): IncludeFailure {
  return { is: "failure", reason, detail };
}

export function unreadable({ pathname }: URL, { message }: Error): IncludeFailure {
  return includeFailure("cut-short", `${pathname} could not be read: ${message}`);
}

function isFromTheStore({ outcome }: Response): boolean {
  return outcome !== undefined && FROM_THE_STORE.includes(outcome.result) && !(outcome.reason in UNCACHEABLE_REASONS);
}

/** Whether other clients get this response too, and its key depends on nothing that caches downstream cannot see. */
export function isSharedResponse(
  { policy, partition }: EsiDependencies,
  request: Request,
  response: Response,
): boolean {
  if (!isFromTheStore(response)) return false;
  return policy.current.ruleFor(request).key.suffixOf(request) === "" && partition(request) === "";
}

/** A fragment gets the client's cookies, so it must be on the page's own host. Applications write either scheme. */
export function resolveIncludeUrl(src: string, base: URL): URL | IncludeFailure {
  const url = URL.parse(src, base.href);
  const isOurs = url?.hostname === base.hostname && (url.port === "" || url.port === base.port);
  if (url && isOurs && /^https?:$/.test(url.protocol) && url.username + url.password === "") return url;
  return includeFailure("foreign", "an include's URL is not on the page's host");
}

type SubrequestState =
  | { is: "admitting" }
  | { is: "waiting"; request: ClientRequest }
  | { is: "prefetching"; body: EsiBody }
  | { is: "ready"; body: EsiBody; isFromTheStore: boolean }
  | { is: "closed" };

/** The request for one fragment. */
export class Subrequest {
  /** Never rejects. */
  readonly result: Promise<IncludeResult>;
  readonly #settle: (result: IncludeResult) => void;
  readonly #timer: NodeJS.Timeout;
  readonly #lateAtMs: number;
  #state: SubrequestState = { is: "admitting" };

  constructor(deps: EsiDependencies, page: ClientRequest, url: URL, timeoutMs: number) {
    ({ promise: this.result, resolve: this.#settle } = Promise.withResolvers<IncludeResult>());
    this.#timer = setTimeout(
      () => this.close(includeFailure("timeout", `${url.pathname} took over esi.timeout`)),
      timeoutMs,
    );
    this.#lateAtMs = performance.now() + Math.min(LATE_MS, timeoutMs / 2);
    void this.#run(deps, page, url)
      .catch((error: Error) => unreadable(url, error))
      .then((result) => {
        clearTimeout(this.#timer);
        if (result.is === "failure") this.close(result);
        else this.#settle(result);
      });
  }

  /** Whether the fragment is ready, but the rest of its body is still to come. */
  get mayHoldConnection(): boolean {
    return this.#state.is === "ready" && this.#state.body.isStreaming;
  }

  /** Whether the rest of the body may be coming from a fill that others read too. */
  get mayHoldUpOthers(): boolean {
    return this.#state.is === "ready" && this.#state.body.isStreaming && this.#state.isFromTheStore;
  }

  /** Whether it has had no response for so long that it may be waiting for a connection. */
  get isLate(): boolean {
    return (this.#state.is === "admitting" || this.#state.is === "waiting") && performance.now() >= this.#lateAtMs;
  }

  /** Stops the work, and releases the fragment. */
  close(why: IncludeFailure = includeFailure("cut-short", "the page was given up")): void {
    const state = this.#state;
    this.#state = { is: "closed" };
    clearTimeout(this.#timer);
    if (state.is === "waiting") state.request.raw.abort();
    if ("body" in state) state.body.close();
    this.#settle(why);
  }

  /** Moves to the next state, unless it has been closed meanwhile. */
  #advance(next: SubrequestState): boolean {
    if (this.#state.is !== "closed") this.#state = next;
    return this.#state === next;
  }

  async #run(deps: EsiDependencies, page: ClientRequest, url: URL): Promise<IncludeResult> {
    const request = await deps.admission.subrequest(page, url.pathname + url.search);
    if (isProblem(request)) return includeFailure("denied", `${url.pathname} is refused: ${request.reason}`);
    if (!this.#advance({ is: "waiting", request })) return this.result;
    const response = await deps.serve(request);
    const { status, headers, problem, template = false } = response;
    if (this.#state.is === "closed" || ![200, 203, 204].includes(status)) {
      discard(response);
      return includeFailure("status", `${url.pathname} answered ${status}${problem ? `: ${problem}` : ""}`);
    }
    const body = new EsiBody(response);
    this.#advance({ is: "prefetching", body });
    await body.prefetch(() => deps.store.reserve());
    this.#advance({ is: "ready", body, isFromTheStore: isFromTheStore(response) });
    const isShared = request.isPublic && isSharedResponse(deps, request, response);
    return { is: "fragment", url, headers, isShared, isTemplate: template, body };
  }
}
