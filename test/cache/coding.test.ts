import { expect, test } from "vitest";
import { acceptedCodings } from "../../sidecar/cache/coding.ts";

test.each([
  [undefined, ["identity"]],
  ["", ["identity"]],
  ["gzip, deflate, br, zstd", ["zstd", "br", "gzip", "identity"]],
  ["GZIP;q=1.0, br;q=0.5", ["gzip", "br", "identity"]],
  ["gzip;q=0, br", ["br", "identity"]],
  ["gzip; q=0.000", ["identity"]],
  ["gzip;q=high", ["identity"]],
  ["x-gzip", ["gzip", "identity"]],
  ["*, zstd;q=0", ["br", "gzip", "identity"]],
  ["identity, gzip;q=0.5", ["identity", "gzip"]],
  ["gzip, identity;q=0", ["gzip"]],
  ["*;q=0", ["identity"]],
])("Accept-Encoding `%s` takes %j", (value, codings) => {
  expect(acceptedCodings(value)).toEqual(codings);
});
