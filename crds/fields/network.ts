import { isIP } from "node:net";
import { z } from "zod";
import { textMatching, withRules } from "./rule.ts";

export const port = z.int().min(0, "a port is from 0 to 65535").max(65535, "a port is from 0 to 65535");

export const ipAddress = withRules(z.string().max(45), {
  cel: "isIP(self)",
  isValid: (text) => isIP(text) !== 0 && !text.includes("%"),
  message: "write an IP address such as 192.0.2.1 or 2001:db8::1",
});

function isNetwork(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/%]+)(?:\/(0|[1-9][0-9]*))?$/.exec(text) ?? [];
  const family = isIP(address);
  return family !== 0 && Number(bits) <= (family === 4 ? 32 : 128);
}

const NETWORK_REMEDY = "write a network such as 10.0.0.0/8 or 2001:db8::/32, or one address";
export const network = withRules(
  textMatching(49, /^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$/, NETWORK_REMEDY),
  { isValid: isNetwork, message: NETWORK_REMEDY },
);
export const networks = z.array(network).max(1024);

export const hostPattern = textMatching(
  253,
  /^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$/,
  "write a host name such as example.org or *.example.org, with no port",
);

/** A URL that fits the pattern, and whose host and port are valid. */
export function urlMatching(pattern: RegExp, message: string): z.ZodString {
  const parses = { isValid: (text: string) => URL.canParse(text), message: "the URL's host or port is not valid" };
  return withRules(textMatching(2048, pattern, message), parses);
}

export const httpUrl = urlMatching(
  /^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$/,
  "write a URL that starts with http:// or https://, with no user, query or fragment",
);

export const urlPath = (maxLength: number): z.ZodString =>
  textMatching(maxLength, /^\/[!-~]*$/, "a path starts with / and takes printable ASCII with no space");

export const token = textMatching(
  128,
  /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/,
  "write a name with no space, colon or other separator",
);

export const headerValue = textMatching(4096, /^[\t -~]*$/, "a header's value takes printable ASCII only");

/** What Kubernetes accepts as the name of a container's port. */
export const portName = textMatching(
  15,
  /^[a-z](-?[a-z0-9])*$/,
  "a name starts with a letter and takes lower-case letters, digits and single dashes",
);
