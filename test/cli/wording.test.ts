import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { callAnyReplica } from "../../cli/running/admin.ts";
import { suggestions } from "../../cli/up/output.ts";
import { bundleOf } from "../harness/bundle.ts";

const site = { kind: "CacheSite", name: "wiki", namespace: "default" };

test("a replica that answers with a failure is not said to be silent", async () => {
  await using admin = createServer((_, response) => response.writeHead(503).end('{"message":"Purged only here."}'));
  await once(admin.listen(0, "127.0.0.1"), "listening");
  const replica = { name: "wiki-0", ready: true, connect: async () => connect(admin.address().port, "127.0.0.1") };
  await expect(callAnyReplica({ ...site, replicas: [replica] }, "/purge", {})).rejects.toThrow(
    "no replica could do all that was asked\n  wiki-0: Purged only here.",
  );
});

test("a site with no replicas is named", async () => {
  await expect(callAnyReplica({ ...site, replicas: [] }, "/purge", {})).rejects.toThrow(
    "CacheSite wiki has no replicas",
  );
});

const replicaOf = { name: "tokyo", url: "http://home.test", secretRef: { name: "links", key: "tokyo" } };
test.each([
  [{ replicaOf: { ...replicaOf, pathPrefix: "/mirror/" } }, "curl -i http://127.0.0.1:81/mirror/ "],
  [{ mode: "Forward" }, "curl -i -x http://127.0.0.1:81 http://example.org/ "],
])("`up` suggests a request that the site %j takes", (spec, command) => {
  const { config } = bundleOf({ site: { origins: undefined, ...spec }, secrets: { links: { tokyo: "secret" } } });
  expect(suggestions({ listeners: { http: "127.0.0.1:81" } }, config)).toEqual([expect.stringContaining(command)]);
});
