import { expect, test } from "vitest";
import { siteSettings } from "../../crds/cache-site.ts";

const url = "http://app";
const ref = { name: "a", key: "b" };

test.each([
  [{}, "", "give one of url, directory and database"],
  [{ url, directory: "/srv" }, "", "give one of url, directory and database"],
  [{ url, tls: {} }, "tls", "url starts with https://"],
  [{ url: "https://app", tls: { caSecretRef: ref, caConfigMapRef: ref } }, "tls", "not both"],
  [{ url: "https://app", tls: { serverName: "192.0.2.1" } }, "tls.serverName", "write a host name"],
  [{ url, index: ["home.html"] }, "index", "is for an origin with a directory"],
  [{ url, host: "a\r\nX: 1" }, "host", "write a host"],
  [{ url, timeouts: { connect: 0 } }, "timeouts.connect", "above zero"],
  [{ url, healthCheck: { path: "/a b" } }, "healthCheck.path", "no space"],
  [{ directory: "/srv", healthCheck: {} }, "healthCheck", "is for an origin with a url"],
  [{ directory: "/srv", index: ["../secret"] }, "index.0", "no slash"],
])("the origin %j is refused", (origin, field, message) => {
  const [issue] = siteSettings.safeParse({ origins: [origin] }).error.issues;
  expect([issue.path.slice(2).join("."), issue.message]).toEqual([field, expect.stringContaining(message)]);
});
