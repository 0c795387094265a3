import { once } from "node:events";
import { request as httpRequest, type IncomingMessage, type RequestOptions } from "node:http";
import { buffer } from "node:stream/consumers";

export interface SendOptions extends RequestOptions {
  body?: string | Buffer;
}

/** Sends one request on a connection of its own, and resolves at the response's head. `address` is `host:port`. */
export async function open(address: string, target: string, { body, ...options }: SendOptions = {}) {
  const request = httpRequest(`http://${address}`, { path: target, agent: false, ...options });
  const interim = [];
  request.on("information", ({ statusCode, headers }) => interim.push({ status: statusCode, headers }));
  request.end(body);
  const [response] = (await once(request, "response")) as [IncomingMessage];
  request.on("error", () => {});
  return Object.assign(response, { interim });
}

/** As {@link open}, with the whole body. Rejects if that is cut short. */
export async function send(address: string, target: string, options?: SendOptions) {
  const response = await open(address, target, options);
  const bytes = await buffer(response);
  const { statusCode: status, headers, rawHeaders, interim } = response;
  return { status, headers, rawHeaders, interim, bytes, body: bytes.toString(), cacheStatus: headers["cache-status"] };
}
