import { Document, isScalar, visit } from "yaml";
import { API_VERSION, type CustomKindName, kinds } from "../../crds/kinds.ts";
import { ADMIN_PORT, PEER_PORT } from "../../crds/rendered.ts";
import { schemaIssues } from "../files/validate.ts";
import { type FieldPath, formatPath } from "../output.ts";
import type { Sourced } from "./directives.ts";
import type { Directive, ImportReport } from "./report.ts";

type Tree = Record<PropertyKey, unknown>;

/** A value that is dropped if the schema refuses it. Dropping one never widens access. */
interface Optional {
  path: string[];
  source: Directive | undefined;
  /** Set for an item of the list at `path`. */
  item?: unknown;
}

const stepsOf = (path: string): string[] => path.split(".");
const startsWith = (path: FieldPath, start: FieldPath): boolean => start.every((step, index) => step === path[index]);

/** A resource's spec, which remembers the directive that each value came from. */
export class SpecBuilder {
  readonly kind: CustomKindName;
  readonly name: string;
  readonly #tree: Tree = {};
  readonly #optional: Optional[] = [];

  constructor(kind: CustomKindName, name: string) {
    this.kind = kind;
    this.name = name;
  }

  /** For a value that is known to be valid. Undefined and an empty list set nothing. */
  set(path: string, value: unknown): void {
    if (value === undefined || (Array.isArray(value) && value.length === 0)) return;
    const steps = stepsOf(path);
    const parent = steps.slice(0, -1).reduce((tree, step) => (tree[step] ??= {}) as Tree, this.#tree);
    parent[steps.at(-1)!] = value;
  }

  /** For a value that the schema may refuse. */
  trySet(path: string, setting: Sourced<unknown> | undefined): void {
    if (setting?.value === undefined) return;
    this.set(path, setting.value);
    this.#optional.push({ path: stepsOf(path), source: setting.source });
  }

  /** As {@link trySet}, for one more item of a list. */
  append(path: string, { value, source }: Sourced<unknown>): void {
    const list = this.#at(stepsOf(path)) as unknown[] | undefined;
    if (list) list.push(value);
    else this.set(path, [value]);
    this.#optional.push({ path: stepsOf(path), source, item: value });
  }

  has(path: string): boolean {
    return this.#at(stepsOf(path)) !== undefined;
  }

  /** Takes out and reports each value that the schema refuses, and gives the resource. */
  build(report: ImportReport): object {
    for (let removed = true; removed;) {
      const refused = schemaIssues(this.#tree, kinds[this.kind].spec).flatMap(({ path, message }) => {
        const entry = this.#entryAt(path);
        return entry ? [{ entry, reason: `${formatPath(["spec", ...path])} cannot take it: ${message}` }] : [];
      });
      for (const { entry, reason } of refused) report.dropped(entry.source, reason);
      for (const entry of new Set(refused.map((one) => one.entry))) this.#remove(entry);
      removed = refused.length > 0;
    }
    return { apiVersion: API_VERSION, kind: this.kind, metadata: { name: this.name }, spec: this.#tree };
  }

  #at(path: FieldPath): unknown {
    return path.reduce<unknown>((tree, step) => (tree as Tree | undefined)?.[step], this.#tree);
  }

  #entryAt(path: FieldPath): Optional | undefined {
    const holds = (one: Optional): boolean =>
      startsWith(path, one.path) && (!one.item || one.item === this.#at(path.slice(0, one.path.length + 1)));
    return (
      this.#optional.findLast(holds) ?? this.#optional.findLast((one) => path.length > 0 && startsWith(one.path, path))
    );
  }

  #remove(entry: Optional): void {
    this.#optional.splice(this.#optional.indexOf(entry), 1);
    const list = entry.item ? (this.#at(entry.path) as unknown[]) : [];
    list.splice(list.lastIndexOf(entry.item), 1);
    if (list.length > 0) return;
    for (let path = entry.path; path.length > 0; path = path.slice(0, -1)) {
      const parent = (this.#at(path.slice(0, -1)) ?? {}) as Tree;
      delete parent[path.at(-1)!];
      if (Object.keys(parent).length > 0) return;
    }
  }
}

/** Lower-case letters, digits and dashes, short enough for any suffix that a resource's objects get. */
export function slug(text: string, fallback: string): string {
  const name = text.toLowerCase().replace(/[^a-z0-9]+/g, "-");
  return (/^-?[0-9]/.test(name) ? `${fallback}-${name}` : name).slice(0, 40).replace(/^-|-$/g, "") || fallback;
}

/** `name`, or else that with a number. It is added to `taken`. */
export function distinct(name: string, taken: Set<string>): string {
  let chosen = name;
  for (let number = 2; taken.has(chosen); number++) chosen = `${name}-${number}`;
  taken.add(chosen);
  return chosen;
}

/** A listener's ports. A pod's own listeners have two numbers, which only its Service can offer to clients. */
export function portFields(port: number): { port: number; servicePort?: number } {
  return port === ADMIN_PORT || port === PEER_PORT ? { port: port + 10_000, servicePort: port } : { port };
}

function yamlOf(resource: object): string {
  // Kubernetes reads YAML 1.1, where more words need quotes.
  const document = new Document(resource, { version: "1.1" });
  visit(document, {
    Seq(_, list) {
      list.flow = list.items.every(isScalar) && String(list.items).length < 80;
      // Kubernetes' parser takes these for syntax between brackets.
      for (const item of list.items.filter(isScalar)) if (/[:?]/.test(String(item.value))) item.type = "QUOTE_DOUBLE";
    },
  });
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}

/** All that an import makes. */
export class ResourceSet {
  readonly #specs: SpecBuilder[] = [];
  readonly #secrets = new Map<string, object>();
  readonly #names = new Map<string, Set<string>>();

  add(kind: CustomKindName, name: string): SpecBuilder {
    const spec = new SpecBuilder(kind, this.#claim(kind, name));
    this.#specs.push(spec);
    return spec;
  }

  /** A policy, which the site then names. */
  addPolicy(site: SpecBuilder): SpecBuilder {
    const policy = this.add("ReplicaPolicy", site.name);
    site.set("policyRef", { name: policy.name });
    return policy;
  }

  /** Gives the Secret's name. */
  addSecret(name: string, data: Record<string, string>, type?: string): string {
    const metadata = { name: this.#claim("Secret", name) };
    this.#secrets.set(metadata.name, { apiVersion: "v1", kind: "Secret", metadata, type, stringData: data });
    return metadata.name;
  }

  toYaml(report: ImportReport): string {
    const resources = JSON.stringify(this.#specs.map((spec) => spec.build(report)));
    const secrets = [...this.#secrets].flatMap(([name, secret]) => (resources.includes(`"${name}"`) ? secret : []));
    return [...(JSON.parse(resources) as object[]), ...secrets].map(yamlOf).join("---\n");
  }

  #claim(kind: string, name: string): string {
    if (!this.#names.has(kind)) this.#names.set(kind, new Set());
    return distinct(name, this.#names.get(kind)!);
  }
}
