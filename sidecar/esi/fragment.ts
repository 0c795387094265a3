import type { Policy } from "../cache/policy.ts";
import { REFUSALS } from "../cache/reasons.ts";
import type { Admitted } from "../door/fragment.ts";
import type { Fields } from "../message/fields.ts";
import type { Problem } from "../message/local-response.ts";
import type { Handler, Request } from "../message/request.ts";
import { discard, type Response } from "../message/response.ts";
import type { Store } from "../store/store.ts";
import { Content } from "./content.ts";

/** What assembly needs from the rest of the site. */
export interface Surroundings {
  /** Gives a template as it is. */
  serve: Handler;
  /** Takes a request for `target` through the door, as from the page's client. */
  admit(page: Request, target: string): Promise<Admitted | Problem>;
  policy(): Policy;
  partition(request: Request): string;
  store: Pick<Store, "reserve">;
}

export type Miss = "foreign" | "denied" | "status" | "timeout" | "cut-short" | "too-deep" | "too-many" | "malformed";

export interface Missing {
  is: "missing";
  reason: Miss;
  /** For the log. */
  detail: string;
}

export interface Fragment {
  is: "fragment";
  url: URL;
  headers: Fields;
  isShared: boolean;
  isTemplate: boolean;
  content: Content;
}

const FROM_THE_STORE = ["hit", "stale", "revalidated", "miss"];
/** Well within an origin's default `timeouts.queue`. */
const LATE_MS = 3000;

export function missing(reason: Miss, detail: string): Missing {
  return { is: "missing", reason, detail };
}

function isFromTheStore({ outcome }: Response): boolean {
  return outcome !== undefined && FROM_THE_STORE.includes(outcome.result) && !(outcome.reason in REFUSALS);
}

/** Whether the cache gives this response to others too, by nothing that caches downstream cannot see. */
export function isShared({ policy, partition }: Surroundings, request: Request, response: Response): boolean {
  if (!isFromTheStore(response)) return false;
  return policy().ruleFor(request).key.suffixOf(request) === "" && partition(request) === "";
}

/** A fragment gets the client's cookies, so it must be on the page's own host. Applications write either scheme. */
export function locate(src: string, base: URL): URL | Missing {
  const url = URL.parse(src, base.href);
  const isOurs = url?.hostname === base.hostname && (url.port === "" || url.port === base.port);
  if (url && isOurs && /^https?:$/.test(url.protocol) && url.username + url.password === "") return url;
  return missing("foreign", "an include's URL is not on the page's host");
}

/** The getting of one fragment. */
export class Errand {
  /** Never rejects. */
  readonly result: Promise<Fragment | Missing>;
  readonly #settle: (result: Fragment | Missing) => void;
  readonly #timer: NodeJS.Timeout;
  readonly #lateAtMs: number;
  #admitted: Admitted | undefined;
  #content: Content | undefined;
  #isClosed = false;
  #hasFragment = false;
  #isFromTheStore = false;

  constructor(surroundings: Surroundings, { page, url, timeoutMs }: { page: Request; url: URL; timeoutMs: number }) {
    ({ promise: this.result, resolve: this.#settle } = Promise.withResolvers<Fragment | Missing>());
    this.#timer = setTimeout(() => this.close(missing("timeout", `${url.pathname} took over esi.timeout`)), timeoutMs);
    this.#lateAtMs = performance.now() + Math.min(LATE_MS, timeoutMs / 2);
    void this.#run(surroundings, page, url)
      .catch((error: Error) => missing("cut-short", `${url.pathname} could not be read: ${error.message}`))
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
  close(why: Missing = missing("cut-short", "the page was given up")): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    if (!this.#content) this.#admitted?.visit.arrival.abort();
    this.#content?.close();
    this.#settle(why);
  }

  async #run(surroundings: Surroundings, page: Request, url: URL): Promise<Fragment | Missing> {
    const admitted = await surroundings.admit(page, url.pathname + url.search);
    if (!("visit" in admitted)) return missing("denied", `${url.pathname} is refused: ${admitted.reason}`);
    if (this.#isClosed) return this.result;
    this.#admitted = admitted;
    const response = await surroundings.serve(admitted.visit);
    const { status, headers, problem, template = false } = response;
    if (this.#isClosed || ![200, 203, 204].includes(status)) {
      discard(response);
      return missing("status", `${url.pathname} answered ${status}${problem ? `: ${problem}` : ""}`);
    }
    const content = (this.#content = new Content(response));
    await content.gather(() => surroundings.store.reserve());
    this.#hasFragment = true;
    this.#isFromTheStore = isFromTheStore(response);
    const shared = admitted.isOpen && isShared(surroundings, admitted.visit, response);
    return { is: "fragment", url, headers, isShared: shared, isTemplate: template, content };
  }
}
