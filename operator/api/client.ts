import * as k8s from "@kubernetes/client-node";
import { type ApiRequestCounter, isApiError, KubernetesApiError } from "../../crds/shared/kubernetes-client.ts";
import type { LeaderTerm } from "../leader-election.ts";
import { FIELD_MANAGER } from "../plan/resource.ts";
import { type ApiKind, apiResourceOf, type LiveObject, type ObjectRef } from "../watch/objects.ts";
import type { OperatorConnection } from "./kubeconfig.ts";

type Ref = ObjectRef<ApiKind>;

interface PatchOptions {
  fieldManager?: string;
  force?: boolean;
  dryRun?: "All";
}

/** The operator's reads and writes of single objects. Any status but 2xx throws a {@link KubernetesApiError}. */
export interface ObjectClient {
  /** Undefined if there is no such object. */
  get<Found = LiveObject>(ref: Ref): Promise<Found | undefined>;
  create<Body>(ref: Omit<Ref, "name">, body: Body): Promise<Body>;
  replace<Body>(ref: Ref, body: Body): Promise<Body>;
  patch(ref: Ref, strategy: keyof typeof k8s.PatchStrategy, body: object, options?: PatchOptions): Promise<LiveObject>;
  /** A server-side apply. Undefined if the object is gone. */
  applyStatus(ref: Ref, body: object): Promise<LiveObject | undefined>;
  /** Deletes the object if it has this uid. */
  delete(ref: Ref, uid: string): Promise<void>;
}

interface ClientOptions {
  timeoutMs?: number;
  /** Nothing is sent once this term is over. */
  term?: LeaderTerm;
}

function ignoreNotFound(error: unknown): undefined {
  if (!isApiError(error, 404)) throw error;
}

/** The library's errors dump the response's headers, hide their cause, or quote a body that may be a Secret. */
function plainError(error: Error, timeoutMs: number): unknown {
  if (error.name === "TimeoutError") return new Error(`the API server was silent for ${timeoutMs} ms`);
  if (error instanceof SyntaxError) return new Error("the API server's answer is not JSON");
  return error instanceof TypeError && error.cause ? error.cause : error;
}

/**
 * A client on the library's CustomObjectsApi, which is used for every kind because it leaves bodies as they are. The
 * typed APIs drop the fields that they do not know, which would hide a misspelling in a podTemplate from the server.
 */
export function createObjectClient(
  { config, server }: OperatorConnection,
  count?: ApiRequestCounter,
  { timeoutMs = 15_000, term }: ClientOptions = {},
): ObjectClient {
  const { httpApi } = k8s.createConfiguration();
  const basePath = new URL(server).pathname.replace(/\/$/, "");
  // The library makes a connection pool for each request. One is kept until it fails, as when a certificate changes.
  let pool: ReturnType<k8s.RequestContext["getDispatcher"]>;

  async function send(request: k8s.RequestContext): Promise<k8s.ResponseContext> {
    term?.assertHeld();
    // CustomObjectsApi knows only named groups. The core group has a path of its own.
    request.setUrl(request.getUrl().replace("/apis//", "/api/"));
    request.setHeaderParam("User-Agent", "spindrift");
    request.setSignal(AbortSignal.any([AbortSignal.timeout(timeoutMs), ...(term ? [term.signal] : [])]));
    pool ??= request.getDispatcher();
    if (pool) request.setDispatcher(pool);

    let status = 0;
    try {
      const response = await httpApi.send(request).toPromise();
      status = response.httpStatusCode;
      if (status >= 300) throw KubernetesApiError.fromResponse(status, await response.body.text());
      return response;
    } finally {
      count?.(request.getHttpMethod(), new URL(request.getUrl()).pathname.slice(basePath.length), status);
      if (status === 0 || status === 401) pool = undefined;
    }
  }

  const api = new k8s.CustomObjectsApi(
    k8s.createConfiguration({
      baseServer: new k8s.ServerConfiguration(server, {}),
      authMethods: { default: config },
      httpApi: k8s.wrapHttpLibrary({ send }),
    }),
  );
  const target = <Given extends { kind: ApiKind }>(ref: Given) => ({ ...ref, ...apiResourceOf(ref.kind) });
  const as = (strategy: keyof typeof k8s.PatchStrategy) =>
    k8s.setHeaderOptions("Content-Type", k8s.PatchStrategy[strategy]);
  const call = <Body>(response: Promise<Body>): Promise<Body> =>
    response.catch((error: Error) => Promise.reject(plainError(error, timeoutMs)));

  return {
    get: (ref) => call(api.getNamespacedCustomObject(target(ref))).catch(ignoreNotFound),
    create: (ref, body) => call(api.createNamespacedCustomObject({ ...target(ref), body })),
    replace: (ref, body) => call(api.replaceNamespacedCustomObject({ ...target(ref), body })),
    patch(ref, strategy, body, options) {
      const request = { ...target(ref), body, fieldManager: FIELD_MANAGER, ...options };
      return call(api.patchNamespacedCustomObject(request, as(strategy)));
    },
    applyStatus(ref, body) {
      const request = { ...target(ref), body, fieldManager: FIELD_MANAGER, force: true };
      return call(api.patchNamespacedCustomObjectStatus(request, as("ServerSideApply"))).catch(ignoreNotFound);
    },
    async delete(ref, uid) {
      const request = { ...target(ref), body: { preconditions: { uid } } };
      await call(api.deleteNamespacedCustomObject(request)).catch(ignoreNotFound);
    },
  };
}
