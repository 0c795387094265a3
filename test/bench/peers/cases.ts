export interface Case {
  id: string;
  name: string;
  /** `hit`: stored beforehand. `pass`: may not be stored. `miss`: every URL is new, and is stored. */
  result: "hit" | "pass" | "miss";
  kibibytes: number;
  urls: number;
  connections: number;
  /** With any, also the PROXY protocol and a JSON access log, which goes to /dev/null. */
  rules: number;
  protocol: "http" | "https" | "h2";
  /** A `store.memory` that holds a twentieth of it at most, so that Spindrift reads from its disk as nginx always does. */
  memoryBeforeDisk?: string;
  peers: string[];
  /** For a case that is compared with Spindrift itself: what differs there. */
  tenth?: Partial<Case>;
}

export const AT_A_TENTH = "Spindrift with a tenth";

const EVERY_PEER = ["HAProxy", "nginx", "Varnish", "Squid"];
const BASE = { result: "hit", kibibytes: 1, urls: 10_000, connections: 64, rules: 0, protocol: "http" };
const FROM_DISK = { kibibytes: 16, peers: ["nginx"] };

export const CASES: Case[] = [
  { id: "hits", name: "1 KiB hits over 10,000 URLs" },
  { id: "guarded", name: "The same with PROXY, ten access rules and a JSON log", rules: 10 },
  { id: "large", name: "100 KiB hits over 500 URLs", kibibytes: 100, urls: 500 },
  { id: "tls", name: "1 KiB hits over TLS, HTTP/1.1", protocol: "https", peers: ["nginx"] },
  { id: "h2", name: "1 KiB hits over TLS, HTTP/2", protocol: "h2", peers: ["nginx"] },
  { id: "pass", name: "Uncacheable requests", result: "pass", urls: 100, peers: ["Varnish", "nginx"] },
  { id: "miss", name: "Misses that are stored", result: "miss", urls: 100, peers: ["Varnish", "nginx"] },
  { id: "disk", name: "16 KiB hits from disk", ...FROM_DISK, urls: 100_000, memoryBeforeDisk: "80Mi" },
  { id: "cramped", name: "The same with a store of 8Mi", ...FROM_DISK, memoryBeforeDisk: "8Mi" },
  { id: "entries", name: "1 KiB hits over 100,000 URLs", urls: 100_000, tenth: { urls: 10_000 } },
  { id: "rules", name: "1 KiB hits with PROXY, 100 access rules and a JSON log", rules: 100, tenth: { rules: 10 } },
  { id: "connections", name: "1 KiB hits on 640 connections", connections: 640, tenth: { connections: 64 } },
].map((each) => ({ ...BASE, peers: each.tenth ? [AT_A_TENTH] : EVERY_PEER, ...each }));

const SCANNED = ["/server-status", "/.git", "/.env", "/wp-admin", "/phpmyadmin", "/cgi-bin", "/actuator", "/debug"];

/** Of every ten rules, eight deny a path and two a network. */
export function deniedBy({ rules }: Case) {
  const tens = Array.from({ length: rules / 10 }, (_, n) => n);
  return {
    paths: tens.flatMap((n) => SCANNED.map((path) => `${path}${n || ""}`)),
    networks: tens.flatMap((n) => [`198.18.${n}.0/24`, `198.19.${n}.0/24`]),
  };
}
