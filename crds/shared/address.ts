/** Splits `address:port`, and takes the brackets off an IPv6 address. */
export function splitEndpoint(endpoint: string): { host: string; port: number } {
  const colon = endpoint.lastIndexOf(":");
  return { host: endpoint.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(endpoint.slice(colon + 1)) };
}

export function isWildcardHost(host: string): boolean {
  return host === "0.0.0.0" || host === "::";
}

/** A host as a URL spells it, with brackets around an IPv6 address. */
export function urlHost(host: string): string {
  return host.includes(":") ? `[${host}]` : host;
}

/** The URL hosts to redirect clients to: the IPv4 ones if there are any, since every client can follow those. */
export function redirectHosts(hosts: string[]): string[] {
  const ipv4 = hosts.filter((host) => !host.includes(":"));
  return ipv4.length > 0 ? ipv4 : hosts.map(urlHost);
}
