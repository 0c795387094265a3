// Some reasons and log fields appear only after a fault that no quick test can cause. These are sought in the syntax of
// the sources, wherever in the tree they lie. That is weaker than seeing them, so tour.ts provokes all that it can.
import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseAst } from "vitest/node";
import type { Build } from "../builds.ts";
import type { Fact } from "../facts.ts";

const LEVELS = ["debug", "info", "warn", "error", "fatal"];

/** A node and all below it. With `skipTypes`, only what remains when the program runs. */
function nodesIn(node, skipTypes = false, found = []) {
  if (typeof node !== "object" || node === null) return found;
  if (skipTypes && /^TS(TypeAlias|Interface|TypeAnnotation|TypeParameter|LiteralType)/.test(node.type)) return found;
  if (node.type) found.push(node);
  for (const child of Object.values(node)) nodesIn(child, skipTypes, found);
  return found;
}

/** The syntax tree of each file that the compiler is given, by its path. */
export function parseSources({ root }: Build) {
  const { include } = JSON.parse(readFileSync(join(root, "tsconfig.json"), "utf8"));
  const files = include.flatMap((folder) => globSync(`${folder}/**/*.ts`, { cwd: root }));
  const sources = files.filter((file) => !file.endsWith(".d.ts"));
  return new Map(sources.map((file) => [file, parseAst(readFileSync(join(root, file), "utf8"), { lang: "ts" })]));
}
type Sources = ReturnType<typeof parseSources>;

const keyOf = ({ key, computed }) => (computed ? undefined : (key?.name ?? key?.value));
const stringsIn = (node) =>
  nodesIn(node).flatMap(({ type, value }) => (type === "Literal" && typeof value === "string" ? [value] : []));

/** Every string, fixed part of a template and key of an object that the program can emit. */
export function wordsIn(sources: Sources): Fact[] {
  return nodesIn([...sources.values()], true).flatMap((node) => {
    if (node.type === "ObjectExpression") return node.properties.flatMap((property) => keyOf(property) ?? []);
    if (node.type === "TemplateElement") return [node.value.cooked];
    return node.type === "Literal" && typeof node.value === "string" ? [node.value] : [];
  });
}

/** The fields that each call of a logger names, as `"message" field`. */
export function logCallFacts(sources: Sources): Fact[] {
  return nodesIn([...sources.values()], true).flatMap(({ type, callee, arguments: [fields, message] = [] }) => {
    const isLogCall = type === "CallExpression" && LEVELS.includes(callee.property?.name);
    if (!isLogCall || fields?.type !== "ObjectExpression" || !message) return [];
    const text = message.value ?? message.quasis?.map(({ value }) => value.cooked).join("…") ?? "…";
    return fields.properties.flatMap((field) => (keyOf(field) ? [`${JSON.stringify(text)} ${keyOf(field)}`] : []));
  });
}

/**
 * The declarations whose strings reach users, by file, in the latest release. Of an object, its keys do too. Only
 * pin.ts reads this table, so bring it up to date when a release is pinned.
 */
const PUBLIC_DECLARATIONS = {
  "crds/traffic.ts": ["TrafficResult"],
  "crds/pod-layout.ts": ["FALLBACK_FILE", "SHAPE_FILE"],
  "crds/rendered.ts": ["CONFIG_FILE", "SECRETS_FILE"],
  "crds/explanation.ts": ["AdaptationExplanation"],
  "operator/apply/apply.ts": ["PLAN_HASH"],
  "operator/apply/replicas.ts": ["ASKED_REPLICAS"],
  "operator/main.ts": ["LEASE_NAME"],
  "operator/reconcile.ts": ["Outcome", "Applied"],
  "operator/status/conditions.ts": ["conditionsFor"],
  "sidecar/cache/cache-status.ts": ["Trace"],
  "sidecar/cache/reasons.ts": ["BYPASS_REASONS", "REFUSALS", "MISS_REASONS", "StaleReason"],
  "sidecar/cache/storable.ts": ["WITHHELD_FIELD", "PROXY_ONLY_FIELD"],
  "sidecar/door/record/formats.ts": ["SQUID_CODES", "HIERARCHY_CODES"],
  "sidecar/esi/fragment.ts": ["Miss"],
  "sidecar/esi/report.ts": ["Report"],
  "sidecar/hierarchy/metrics.ts": ["Meter"],
  "sidecar/listen/acceptor.ts": ["AcceptFault"],
  "sidecar/listen/metrics.ts": ["Refusal"],
  "sidecar/listen/proxy-header.ts": ["ProxyFault"],
  "sidecar/origin/failure.ts": ["FAILURES"],
  "sidecar/origin/health.ts": ["HealthState"],
  "sidecar/pool/warm/pass.ts": ["PageResult", "USER_AGENT"],
  "sidecar/pool/warm/warmer.ts": ["WarmStatus"],
  "sidecar/redirect/steer/policies.ts": ["Ranking"],
  "sidecar/redirect/steer/steering.ts": ["Decision"],
  "sidecar/replication/link/protocol.ts": ["REFUSAL_FIELD"],
  "sidecar/replication/strategy/invalidate/checker.ts": ["Finding"],
  "sidecar/store/disk/health.ts": ["Condition"],
};
/** The functions whose second argument is a reason. */
const REASON_TAKERS = ["denial", "fault", "refusal", "CallError"];
/** Strings in those places that stay inside the program. */
const INTERNAL = ["client", "origin", "site", "reconciling", "chosenBy"];

/** The strings that an expression can come to. */
function outcomesOf(node): string[] {
  if (node?.type === "ConditionalExpression") return [node.consequent, node.alternate].flatMap(outcomesOf);
  if (node?.type === "LogicalExpression") return [node.left, node.right].flatMap(outcomesOf);
  if (node?.type === "AssignmentPattern") return outcomesOf(node.right);
  return node?.type === "Literal" && typeof node.value === "string" ? [node.value] : [];
}

function publicWordsOf(node): string[] {
  const name = node.type === "Property" ? keyOf(node) : node.type === "VariableDeclarator" ? node.id.name : undefined;
  if (name === "reason" || name === "proxyError") return outcomesOf(node.value ?? node.init);
  if (name === "labelNames") return stringsIn(node.value);
  if (REASON_TAKERS.includes(node.callee?.name)) return outcomesOf(node.arguments[1]);
  return outcomesOf(node).filter(
    (text) => node.type === "Literal" && /^spindrift_operator_|^spindrift\.dev\//.test(text),
  );
}

/** The reasons, label values and other fixed words that a release can show. */
export function publicWords(sources: Sources): Fact[] {
  const declared = Object.entries(PUBLIC_DECLARATIONS).flatMap(([file, names]) =>
    names.flatMap((name) => {
      const declaration = nodesIn(sources.get(file)).find(({ id }) => id?.name === name);
      assert(declaration, `${file} does not declare ${name}; correct PUBLIC_DECLARATIONS`);
      const table = nodesIn(declaration.init).find(({ type }) => type === "ObjectExpression");
      const keys = name.endsWith("_CODES") ? [] : (table?.properties.map(keyOf) ?? []);
      return [...keys, ...stringsIn(declaration)];
    }),
  );
  const programs = [...sources].filter(([file]) => !file.startsWith("cli/")).map(([, program]) => program);
  const words = [...declared, ...nodesIn(programs, true).flatMap(publicWordsOf)];
  return words.filter((word) => /^[\w./-]+$/.test(word) && !INTERNAL.includes(word));
}
