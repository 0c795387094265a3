import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { generate } from "selfsigned";
import { beforeAll, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { scratchFolder } from "../harness/up.ts";
import { ORIGIN } from "./harness/agent.ts";
import { CHART, leader, system } from "./harness/chart.ts";
import { eventually, resource, run, secret } from "./harness/kubectl.ts";
import { HOST, site, useStage } from "./harness/stage.ts";

const { namespace, agent, viaService } = useStage("monitoring");
const ALERTS = resolve(CHART, "monitoring/alerts.yaml");
/** What the PodMonitor adds to every series. */
const SCRAPE_LABELS = ["namespace", "pod", "site", "component"];

const { rules } = parse(readFileSync(ALERTS, "utf8")).groups[0];
const { panels, templating } = JSON.parse(readFileSync(join(CHART, "monitoring/dashboard.json"), "utf8"));
const queries = [
  ...panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr.replaceAll("$__rate_interval", "5m"))),
  ...templating.list.flatMap(({ query }) => /^label_values\((.*), \w+\)$/.exec(query)?.[1] ?? []),
];
const scrapes = {};

beforeAll(async () => {
  const { cert, private: key } = await generate([{ name: "commonName", value: HOST.headers.host }], { keyType: "ec" });
  const origins = [{ url: "http://127.0.0.1:9", match: { paths: ["*/down"] } }, { url: ORIGIN }];
  const listeners = [
    { name: "http", port: 8080 },
    { name: "https", port: 8443, tls: { secretName: "wiki-tls" } },
  ];
  const link = { name: "vault", role: "Backup", secretRef: { name: "link", key: "secret" } };
  await namespace.apply(
    secret("link", { secret: "shared" }),
    resource("CacheSite", "vault", {
      replicaOf: { ...link, url: `http://wiki-cache.${namespace.name}:8080` },
      podTemplate: { spec: { volumes: [{ name: "data", emptyDir: {} }] } },
    }),
    secret("wiki-tls", { "tls.crt": cert, "tls.key": key }),
    site("wiki", { origins, listeners, remotes: [link] }),
    resource("Redirector", "wiki", {
      hosts: [HOST.headers.host],
      siteRef: { name: "wiki", listener: "http" },
      dns: {},
      http: {},
    }),
  );
  await Promise.all(["cachesite/wiki", "cachesite/vault", "redirector/wiki"].map((what) => namespace.ready(what)));
  await namespace.kubectl("wait", "cachesite/wiki", "--for=jsonpath={.status.remotes[0].backup.state}", "--timeout=2m");
  // A series appears with the first thing that it counts.
  for (const page of ["page", "page", "down"]) await eventually(() => agent.send(viaService("wiki", page), HOST));
  await eventually(() => agent.send(`http://wiki-redirector.${namespace.name}:8080/`, HOST));
  for (const { metadata } of await namespace.pods("wiki")) {
    scrapes[metadata.labels["app.kubernetes.io/component"]] = await namespace.admin(metadata.name, "/metrics");
  }
  scrapes.backup = await namespace.admin((await namespace.pods("vault"))[0].metadata.name, "/metrics");
  scrapes.operator = await system.admin((await leader()).metadata.name, "/metrics");
});

test.for(["cache", "backup", "redirector", "operator"])(
  "promtool finds no fault in the metrics of the %s",
  async (component) => {
    expect(scrapes[component]).toMatch(/^spindrift_/m);
    await run("promtool", ["check", "metrics"], scrapes[component]);
    expect(scrapes[component]).not.toMatch(new RegExp(`[{,](${SCRAPE_LABELS.join("|")})="`));
  },
);

test("the alerts and the dashboard use only metrics and labels that exist", () => {
  const lines = Object.values(scrapes).join("\n").split("\n");
  const labelsOf = (metric) => {
    const series = lines.filter((line) => line.split(/[{ ]/)[0] === metric);
    expect(series, metric).not.toEqual([]);
    return series.flatMap((line) => line.match(/\w+(?==")/g) ?? []);
  };
  for (const query of [...queries, ...rules.map(({ expr }) => expr)]) {
    const metrics = query.match(/\b(spindrift|process|nodejs)_\w+/g);
    const grouped = [...query.matchAll(/(?:by|ignoring) \((.*?)\)/g)].flatMap(([, list]) => list.split(", "));
    const matched = query.match(/\w+(?=(=|!=|=~)")/g) ?? [];
    const known = [...SCRAPE_LABELS, ...metrics.flatMap(labelsOf)];
    expect(known, query).toEqual(expect.arrayContaining([...grouped, ...matched]));
  }
});

test("promtool accepts the rules and the dashboard's queries", async () => {
  const records = queries.map((expr, index) => ({ record: `query:${index}`, expr }));
  using folder = scratchFolder({ "queries.yaml": stringify({ groups: [{ name: "dashboard", rules: records }] }) });
  const verdict = await run("promtool", ["check", "rules", "--lint-fatal", ALERTS, join(folder.path, "queries.yaml")]);
  expect(verdict.match(/\d+(?= rules found)/g)).toEqual([`${rules.length}`, `${queries.length}`]);
});

test("each alert is silent while all is well, and fires on its trouble", async () => {
  const [up, down, still, rising] = ["1x90", "0x90", "0x90", "0+60x90"];
  const series = [
    ["spindrift_operator_leader", up, down],
    ['spindrift_operator_resource_ready{name="wiki",reason="Any"}', up, down],
    ['spindrift_operator_resource_ready{name="paused",reason="Suspended"}', down, down],
    ['spindrift_responses_total{class="2xx"}', rising, rising],
    ['spindrift_responses_total{class="5xx"}', "0+1x90", "0+6x90"],
    ["spindrift_origin_up", up, down],
    ["spindrift_certificate_expiry_timestamp_seconds", `${8 * 86_400}x90`, `${6 * 86_400}x90`],
    ["spindrift_purge_up_to_date", up, down],
    ["spindrift_store_disk_degraded", "0x90", "1x90"],
    ["spindrift_remote_up", up, down],
    ["spindrift_home_up", up, down],
    ["spindrift_backup_complete", up, down],
    ["spindrift_redirector_target_up", up, down],
    ['spindrift_routing_loads_total{result="failure"}', rising, rising],
    ['spindrift_routing_loads_total{result="success"}', rising, still],
  ];
  const scene = (column, firing) => ({
    interval: "1m",
    input_series: series.map((row) => ({ series: row[0], values: row[column] })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: "80m",
        exp_samples: firing.map(({ alert }) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
      },
    ],
  });
  using folder = scratchFolder({
    "t.yaml": stringify({ rule_files: [ALERTS], tests: [scene(1, []), scene(2, rules)] }),
  });
  expect(await run("promtool", ["test", "rules", join(folder.path, "t.yaml")])).toContain("SUCCESS");
});
