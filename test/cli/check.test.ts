import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { ManifestSet } from "../../cli/files/manifest-set.ts";
import { CliError } from "../../cli/output.ts";
import { scratchFolder, spindrift } from "../harness/up.ts";

const SITE = `apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: wiki
spec:
  origins:
    - url: http://mediawiki:8080
`;
const POLICY = `apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: wiki
spec:
`;
const CLEAN = `${SITE}  policyRef: {name: wiki}
---
${POLICY}  # Für die Sitzung
  bypassCookies: ["café*"]
  compress: false
`;
const REDIRECTOR = `apiVersion: spindrift.dev/v1alpha1
kind: Redirector
metadata: {name: wiki}
spec:
  hosts: [www.example.org]
  http: {port: 8080}
  siteRef: {name: wiki}
`;
const WITH_TOKEN = `${SITE}  purge: {tokenSecretRef: {name: purge, key: token}}\n---\napiVersion: v1\nkind: Secret\nmetadata: {name: purge}\n`;

/** The bundles that the files come to, or the lines of the refusal. */
function read(files: string | Buffer | Record<string, string>, options = {}) {
  using folder = scratchFolder(typeof files === "string" || Buffer.isBuffer(files) ? { "site.yaml": files } : files);
  try {
    const catalog = new ManifestSet({ filename: [folder.path], namespace: "default" });
    const plans = catalog.planAll(() => ({ image: "image", poolKey: "key", ...options }));
    return { bundles: [...plans.values()].map(({ bundle }) => bundle), errors: [] };
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    return { bundles: [], errors: error.message.replaceAll(`${folder.path}/`, "").split("\n") };
  }
}

describe("YAML as people save it reads the same as clean YAML", () => {
  const meta = { apiVersion: "spindrift.dev/v1alpha1", metadata: { name: "wiki" } };
  const site = {
    ...meta,
    kind: "CacheSite",
    spec: { origins: [{ url: "http://mediawiki:8080" }], policyRef: meta.metadata },
  };
  const policy = { ...meta, kind: "ReplicaPolicy", spec: { bypassCookies: ["café*"], compress: false } };
  const fromServer = (resource) => ({
    ...resource,
    metadata: {
      name: "wiki",
      namespace: "default",
      uid: "4f1",
      resourceVersion: "7",
      generation: 2,
      managedFields: [{}],
    },
    status: { observedGeneration: 2, conditions: [] },
  });
  const utf32 = Buffer.from(Uint32Array.from(`\uFEFF${CLEAN}`, (character) => character.codePointAt(0)).buffer);

  test.each(
    Object.entries({
      "a byte-order mark": `\uFEFF${CLEAN}`,
      "files with marks, joined by cat": `\uFEFF${CLEAN.replace("---\n", "---\n\uFEFF")}`,
      "UTF-16LE with CRLF, as PowerShell writes": Buffer.from(`\uFEFF${CLEAN}`.replaceAll("\n", "\r\n"), "utf16le"),
      "UTF-16BE with no mark": Buffer.from(CLEAN, "utf16le").swap16(),
      "UTF-32": utf32,
      "CR line ends": CLEAN.replaceAll("\n", "\r"),
      "empty documents": `---\n# nothing\n---\n${CLEAN}---\n...\n---\n`,
      "anchors and merges": CLEAN.replace("metadata:", "metadata: &own").replace("{name: wiki}", "{<<: *own}"),
      "a YAML 1.1 boolean": CLEAN.replace("false", "no"),
      "a field with nothing after it": CLEAN.replace("  origins:", "  hosts:\n  origins:"),
      "the output of kubectl get -o yaml": stringify({
        apiVersion: "v1",
        kind: "List",
        items: [site, policy].map(fromServer),
      }),
      "a typed list": `${stringify({ ...meta, kind: "CacheSiteList", items: [{ ...site, kind: undefined }] })}---\n${stringify(policy)}`,
      "JSON with tabs": {
        "all.json": JSON.stringify({ apiVersion: "v1", kind: "List", items: [site, policy] }, null, "\t"),
      },
      "a file each": { "b.yml": stringify(policy), "a.yaml": stringify(site) },
      "other programs' files beside them": {
        "site.yaml": `${CLEAN}---\napiVersion: apps/v1\nkind: Deployment\nspec: {}\n`,
        "sops.yaml": "apiVersion: v1\nkind: Secret\nmetadata: {name: other}\ndata: {a: 'ENC[x]'}\nsops: {}",
        "kustomization.yaml": "resources: [site.yaml]",
        ".#site.yaml": "\0",
        "site.yaml~": "[",
        "www/data.json": "[",
      },
    }),
  )("%s", (_, files) => {
    const clean = read(CLEAN);
    expect(clean.bundles[0].config.policy).toMatchObject({ bypassCookies: ["café*"], compress: false });
    expect(read(files)).toEqual(clean);
  });
});

describe("a fault names its file, line, field and remedy", () => {
  test.each([
    [`${SITE}  replcias: 2`, "8:3: CacheSite wiki: spec.replcias: there is no such field; did you mean replicas?"],
    [
      `${SITE}  memory: 1Gi`,
      "8:3: CacheSite wiki: spec.memory: there is no such field here; it belongs under spec.store",
    ],
    [
      `${SITE}      replicas: 2`,
      "8:7: CacheSite wiki: spec.origins[0].replicas: there is no such field here; it belongs under spec",
    ],
    [
      `${SITE}  store: {colour: red}`,
      "8:11: CacheSite wiki: spec.store.colour: there is no such field; the fields here are memory,",
    ],
    [`${SITE}  replicas: "2"`, "8:3: CacheSite wiki: spec.replicas: give a number, not text; remove the quotes"],
    [`${SITE}  replicas: 1001`, "8:3: CacheSite wiki: spec.replicas: give at most 1000"],
    [
      `${SITE}  hosts: example.org`,
      '8:3: CacheSite wiki: spec.hosts: give a list, not text; start each item with "- "',
    ],
    [`${SITE}  store:\n    memory: lots`, "9:5: CacheSite wiki: spec.store.memory: write a size such as 256Mi"],
    [SITE.replace("http://", ""), "7:7: CacheSite wiki: spec.origins[0].url: write a URL that starts with http://"],
    [`${SITE}  listeners:\n    - name: http`, "9:7: CacheSite wiki: spec.listeners[0].port: this field is required"],
    [
      `${SITE}  policyRef:\n    name: gone`,
      "9:5: CacheSite wiki: spec.policyRef.name: there is no ReplicaPolicy gone in",
    ],
    [
      WITH_TOKEN.replace("metadata: {name: purge}", "metadata: {name: other}"),
      "8:11: CacheSite wiki: spec.purge.tokenSecretRef: there is no Secret purge",
    ],
    [
      `${POLICY}  strategy: TTL`,
      /^site.yaml:6:3: ReplicaPolicy wiki: spec.strategy: write one of Http, .*did you mean Ttl\?$/,
    ],
    [
      `${SITE}  listeners:\n    - {name: a, port: 80}\n    - {name: b, port: 80}`,
      /^site.yaml:(8|10):\d+: CacheSite wiki: spec.listeners.*port/,
    ],
    [
      SITE.replace("CacheSite", "Cachesite"),
      "2:1: kind: write one of CacheSite, ReplicaPolicy, Redirector; did you mean CacheSite?",
    ],
    [SITE.replace("v1alpha1", "v1"), "1:1: apiVersion: write spindrift.dev/v1alpha1"],
    [SITE.replace("name: wiki", "name: my.wiki"), "4:3: CacheSite my.wiki: metadata.name: a name starts with a letter"],
    [`${SITE}---\n${SITE}`, "12:3: CacheSite wiki: metadata.name: site.yaml:4 defines this CacheSite too"],
    [`${SITE}  origins: []`, "8:3: this field is given twice"],
    [`${SITE}\treplicas: 2`, "8:1: indent with spaces"],
    [`${SITE}\u00a0\u00a0replicas: 2`, "8:1: this line has no-break or other special spaces"],
    [SITE.replace("kind: ", "kind:\u00a0"), "2:1: this line has no-break or other special spaces"],
    [
      `${SITE}  hosts: [*.example.org]`,
      "8:11: * starts an alias, and no anchor above has that name; put the value in quotes",
    ],
    [`${SITE}  hosts: &all [*all]`, "8:16: an alias cannot stand inside its own anchor"],
    [`${SITE}  replicas: {{ .Values.replicas }}`, "8:14: a field's name must be text; if this is a template"],
    [Buffer.from(`${SITE}# café`, "latin1"), "8: this line is not UTF-8; save the file as UTF-8"],
    [Buffer.from("PK\x03\x04\0\0"), "1: this is not a text file"],
    [`${SITE}  "a\\e[2J\\nb": 1`, '8:3: CacheSite wiki: spec["a\\u001b[2J\\nb"]: there is no such field'],
  ])("%#: $1", (text, fault) => {
    const expected =
      typeof fault === "string" ? expect.stringContaining(`site.yaml:${fault}`) : expect.stringMatching(fault);
    expect(read(text).errors).toEqual([expected]);
  });

  test("inside a list, and through an alias", () => {
    const text = `kind: List
items:
  - apiVersion: spindrift.dev/v1alpha1
    kind: ReplicaPolicy
    metadata:
      name: wiki
      annotations: &shared
        ttl: soon
    spec:
      <<: *shared`;
    expect(read(text).errors).toEqual([
      expect.stringContaining("site.yaml:8:9: ReplicaPolicy wiki: spec.ttl: write a"),
    ]);
  });

  test("every resource's errors show at once, and a broken reference is blamed only where it is broken", () => {
    const files = {
      "a.yaml": `${SITE}  policyRef: {name: wiki}`,
      "b.yaml": `${POLICY}  tll: 1m`,
      "c.yaml": `${REDIRECTOR}  polcy: AS`,
    };
    expect(read(files).errors).toEqual([
      "b.yaml:6:3: ReplicaPolicy wiki: spec.tll: there is no such field; did you mean ttl?",
      "c.yaml:8:3: Redirector wiki: spec.polcy: there is no such field; did you mean policy?",
    ]);
  });

  test("aliases that multiply without end are refused at once", () => {
    const levels = Array.from({ length: 12 }, (_, i) => `l${i + 1}: &l${i + 1} [${`*l${i}, `.repeat(9)}]`);
    expect(read(`l0: &l0 x\n${levels.join("\n")}`).errors).toEqual([expect.stringContaining("alias")]);
  });
});

describe("references", () => {
  const tokenOf = (text: string) => read(text).bundles[0].secrets.values.purge.token;

  test("a Secret's data is decoded, and stringData wins over it", () => {
    expect(tokenOf(`${WITH_TOKEN}data: {token: ${btoa("from-data-0123456789")}}`)).toBe("from-data-0123456789");
    expect(tokenOf(`${WITH_TOKEN}data: {token: YQ==}\nstringData: {token: plain-0123456789ab}`)).toBe(
      "plain-0123456789ab",
    );
  });

  test.each([
    ["data: {token: hunter-2}", "data.token: this is not base64; encode it, or put it under stringData"],
    ["stringData: {token: 73519}", "stringData.token: give text, not a number; put it in quotes"],
  ])("a fault in a Secret does not quote it: %s", (data, fault) => {
    expect(read(WITH_TOKEN + data).errors).toEqual([
      expect.stringMatching(new RegExp(`^site.yaml:13:\\d+: Secret purge: ${fault}$`)),
    ]);
  });

  test("a policy in another namespace is not found", () => {
    const elsewhere = CLEAN.replace(POLICY, POLICY.replace("name: wiki", "name: wiki\n  namespace: other"));
    expect(read(elsewhere).errors).toEqual([expect.stringContaining("no ReplicaPolicy wiki in namespace default")]);
  });

  test("allowing missing references excuses nothing else", () => {
    const text = `${SITE}  policyRef: {name: gone}\n  purge: {tokenSecretRef: {name: gone, key: token}}\n`;
    expect(read(text, { allowMissing: true }).errors).toEqual([]);
    expect(read(REDIRECTOR, { allowMissing: true }).errors).toEqual([]);
    const errors = read(`${text}  listeners: [{name: http, port: 9090}]`, { allowMissing: true }).errors;
    expect(errors).toEqual([expect.stringContaining("9090")]);
  });
});

describe("the command", () => {
  test("exits 0 for good input, here from stdin", async () => {
    expect(await spindrift(["check", "-f", "-"], { input: CLEAN })).toEqual({
      code: 0,
      stdout: "CacheSite wiki is valid\nReplicaPolicy wiki is valid\n",
      stderr: "",
    });
  });

  test("exits 1 with the errors and no stack trace", async () => {
    using folder = scratchFolder({ "notes.txt": "some words" });
    expect(await spindrift(["check", "-f", "gone.yaml", "-f", "notes.txt"], { cwd: folder.path })).toEqual({
      code: 1,
      stdout: "",
      stderr:
        "gone.yaml: there is no such file or folder\n" +
        "notes.txt:1:1: this is not a Kubernetes resource; give it an apiVersion and a kind\n",
    });
  });

  test.each(["../elsewhere", "Shop", "a.b", ""])("the namespace %j is refused, from -n or a file", (namespace) => {
    using folder = scratchFolder({ "site.yaml": SITE });
    expect(() => new ManifestSet({ filename: [folder.path], namespace })).toThrow("a namespace takes");
    const { errors } = read(SITE.replace("name: wiki", `name: wiki\n  namespace: "${namespace}"`));
    expect(errors).toEqual([expect.stringContaining("metadata.namespace: a namespace takes")]);
  });

  test("files that hold nothing of ours are not called valid", () => {
    using folder = scratchFolder({ "empty.yaml": "" });
    const filename = [join(folder.path, "empty.yaml")];
    expect(() => new ManifestSet({ filename, namespace: "default" })).toThrow("there is no CacheSite");
  });
});
