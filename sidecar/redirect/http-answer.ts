import type { FastifyRequest } from "fastify";
import type { RedirectorSettings } from "../../crds/redirector.ts";
import { normalizeDnsName } from "../../crds/redirector/dns.ts";
import { compileTrust } from "../filters/identify/client-address.ts";
import { ABSOLUTE_FORM } from "../filters/identify/identify.ts";
import type { Address } from "../http/address.ts";
import { compileAuthorityParser } from "../http/authority.ts";
import { Fields } from "../http/fields.ts";
import type { Current } from "../runtime/component.ts";
import type { Steering } from "./steer/steering.ts";

export type HttpAnswer = { status: number; location: string } | { status: number; message: string };

/** Decides how to answer a request that came from `peer`. */
export type AnswerHttp = (request: FastifyRequest, peer: Address) => HttpAnswer;

/** An address or `localhost`: what a load balancer's check, or a person trying things out, calls this listener. */
const NAMES_THE_LISTENER = /^([0-9.]+|\[.*\]|localhost)$/;

/** The host's index in `hosts`, or -1. */
function indexOfHost(host: string, hosts: string[]): number {
  const index = hosts.findIndex((name) => name === host || (name.startsWith("*") && host.endsWith(name.slice(1))));
  return index < 0 && NAMES_THE_LISTENER.test(host) ? 0 : index;
}

/** A method other than GET or HEAD gets the equivalent status that makes the client keep its method. */
function statusFor(method: string, configured: number): number {
  if (method === "GET" || method === "HEAD") return configured;
  return configured === 301 || configured === 308 ? 308 : 307;
}

export function compileAnswerHttp(
  settings: RedirectorSettings,
  status: number,
  steering: Current<Steering>,
): AnswerHttp {
  const hosts = settings.hosts.map(normalizeDnsName);
  const readForwarding = compileTrust(settings);
  const parseAuthority = compileAuthorityParser(undefined);

  return ({ raw, method, originalUrl }, peer) => {
    const headers = Fields.fromRaw(raw.rawHeaders);
    const forwarding = readForwarding(peer, headers);
    const [, named, rest] = ABSOLUTE_FORM.exec(originalUrl) ?? [];
    const target = rest === undefined ? originalUrl : rest.replace(/^\/?/, "/");
    // The slash ends the Location's authority, so nothing in the request can change its host.
    if (!target.startsWith("/")) return { status: 400, message: "The request's target is not a path." };
    const authority = parseAuthority("http", forwarding?.authority ?? named ?? (headers.get("host") || "localhost"));
    if (!authority) return { status: 400, message: "The request's host is not valid." };
    const host = indexOfHost(authority.host, hosts);
    if (host < 0) return { status: 421, message: "This Redirector does not serve that host." };

    const [base] = steering.current.decide(host, "HTTP", forwarding?.client ?? peer, true).destinations;
    if (!base) return { status: 503, message: "There is no target to send you to." };
    return { status: statusFor(method, status), location: base.text + target };
  };
}
