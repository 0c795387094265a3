import { isIP } from "node:net";
import { z } from "zod";
import { withRules } from "./rule.ts";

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
  z
    .string()
    .max(49)
    .regex(/^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:.]+)(\/[0-9]{1,3})?$/, NETWORK_REMEDY),
  { isValid: isNetwork, message: NETWORK_REMEDY },
);
export const networks = z.array(network).max(1024);

export const hostPattern = z
  .string()
  .max(253)
  .regex(
    /^([A-Za-z0-9_*.-]+|\[[0-9a-fA-F:.]+\])$/,
    "write a host name such as example.org or *.example.org, with no port",
  );

const URL_REMEDY = "write a URL that starts with http:// or https://, with no user, query or fragment";
export const httpUrl = withRules(
  z
    .string()
    .max(2048)
    .regex(/^https?:\/\/[^/?#@\s]+(\/[^?#\s]*)?$/, URL_REMEDY),
  { isValid: (text) => URL.canParse(text), message: "the URL's host or port is not valid" },
);

export const token = z
  .string()
  .max(128)
  .regex(/^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/, "write a name with no space, colon or other separator");

export const headerValue = z
  .string()
  .max(4096)
  .regex(/^[\t -~]*$/, "a header's value takes printable ASCII only");

/** What Kubernetes accepts as the name of a container's port. */
export const portName = z
  .string()
  .max(15)
  .regex(/^[a-z](-?[a-z0-9])*$/, "a name starts with a letter and takes lower-case letters, digits and single dashes");
