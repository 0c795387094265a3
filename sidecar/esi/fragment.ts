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
import { EsiBody } from "./content.ts";

/** What assembly needs from the rest of the site. */
export interface EsiDependencies {
  /** Gives a template as it is. */
  serve: Handler;
  admission: Pick<Admission, "subrequest">;
  policy: Current<CachePolicy>;
  partition(request: Request): string;
  store: Pick<Store, "reserve">;
}

export type IncludeFailureReason =
  "foreign" | "denied" | "status" | "timeout" | "cut-short" | "too-deep" | "too-many" | "malformed";

export interface IncludeFailure {
  is: "missing";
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
  content: EsiBody;
}

const FROM_THE_STORE = ["hit", "stale", "revalidated", "miss"];
/** Well within an origin's default `timeouts.queue`. */
const LATE_MS = 3000;

export function includeFailure(reason: IncludeFailureReason, detail: string): IncludeFailure {
  return { is: "missing", reason, detail };
}

function isFromTheStore({ outcome }: Response): boolean {
  return outcome !== undefined && FROM_THE_STORE.includes(outcome.result) && !(outcome.reason in UNCACHEABLE_REASONS);
}

/** Whether the cache gives this response to others too, by nothing that caches downstream cannot see. */
export function isShared({ policy, partition }: EsiDependencies, request: Request, response: Response): boolean {
  if (!isFromTheStore(response)) return false;
  return policy.current.ruleFor(request).key.suffixOf(request) === "" && partition(request) === "";
}

/** A fragment gets the client's cookies, so it must be on the page's own host. Applications write either scheme. */
export function locate(src: string, base: URL): URL | IncludeFailure {
  const url = URL.parse(src, base.href);
  const isOurs = url?.hostname === base.hostname && (url.port === "" || url.port === base.port);
  if (url && isOurs && /^https?:$/.test(url.protocol) && url.username + url.password === "") return url;
  return includeFailure("foreign", "an include's URL is not on the page's host");
}

/** The getting of one fragment. */
export class Subrequest {
  /** Never rejects. */
  readonly result: Promise<Fragment | IncludeFailure>;
  readonly #settle: (result: Fragment | IncludeFailure) => void;
  readonly #timer: NodeJS.Timeout;
  readonly #lateAtMs: number;
  #admitted: ClientRequest | undefined;
  #content: EsiBody | undefined;
  #isClosed = false;
  #hasFragment = false;
  #isFromTheStore = false;

  constructor(
    surroundings: EsiDependencies,
    { page, url, timeoutMs }: { page: ClientRequest; url: URL; timeoutMs: number },
  ) {
    ({ promise: this.result, resolve: this.#settle } = Promise.withResolvers<Fragment | IncludeFailure>());
    this.#timer = setTimeout(
      () => this.close(includeFailure("timeout", `${url.pathname} took over esi.timeout`)),
      timeoutMs,
    );
    this.#lateAtMs = performance.now() + Math.min(LATE_MS, timeoutMs / 2);
    void this.#run(surroundings, page, url)
      .catch((error: Error) => includeFailure("cut-short", `${url.pathname} could not be read: ${error.message}`))
      .then((result) => {
        clearTimeout(this.#timer);
        if (result.is === "missing") this.close(result);
        else this.#settle(result);
      });
  }

  /** Whether it has its fragment, and the rest of that is still to come. */
  get mayHoldConnection(): boolean {
    return !this.#isClosed && this.#hasFragment && this.#content!.isStreaming;
  }

  /** Whether that rest may be coming from a fill that others read too. */
  get mayHoldUpOthers(): boolean {
    return this.mayHoldConnection && this.#isFromTheStore;
  }

  /** Whether it has had no answer for so long that it may be waiting for a connection. */
  get isLate(): boolean {
    return !this.#isClosed && !this.#content && performance.now() >= this.#lateAtMs;
  }

  /** Stops the work, and lets go of the fragment. */
  close(why: IncludeFailure = includeFailure("cut-short", "the page was given up")): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    if (!this.#content) this.#admitted?.raw.abort();
    this.#content?.close();
    this.#settle(why);
  }

  async #run(surroundings: EsiDependencies, page: ClientRequest, url: URL): Promise<Fragment | IncludeFailure> {
    const admitted = await surroundings.admission.subrequest(page, url.pathname + url.search);
    if (isProblem(admitted)) return includeFailure("denied", `${url.pathname} is refused: ${admitted.reason}`);
    if (this.#isClosed) return this.result;
    this.#admitted = admitted;
    const response = await surroundings.serve(admitted);
    const { status, headers, problem, template = false } = response;
    if (this.#isClosed || ![200, 203, 204].includes(status)) {
      discard(response);
      return includeFailure("status", `${url.pathname} answered ${status}${problem ? `: ${problem}` : ""}`);
    }
    const content = (this.#content = new EsiBody(response));
    await content.gather(() => surroundings.store.reserve());
    this.#hasFragment = true;
    this.#isFromTheStore = isFromTheStore(response);
    const shared = admitted.isPublic && isShared(surroundings, admitted, response);
    return { is: "fragment", url, headers, isShared: shared, isTemplate: template, content };
  }
}
