import { isWildcardHost, splitEndpoint } from "../crds/shared/address.ts";

/** Where this machine reaches a listener that may be bound to every address. */
export function dialable(endpoint: string): string {
  const { host, port } = splitEndpoint(endpoint);
  return isWildcardHost(host) ? `127.0.0.1:${port}` : endpoint;
}
