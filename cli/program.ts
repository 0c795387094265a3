import { existsSync, readFileSync } from "node:fs";
import { Argument, Command, Option } from "commander";
import { DEFAULT_DATA_DIR, IS_KUBECTL_PLUGIN } from "./defaults.ts";

function version(): string {
  // Compiled, this file lies one folder deeper.
  const manifest = ["../package.json", "../../package.json"]
    .map((path) => new URL(path, import.meta.url))
    .find(existsSync);
  return (JSON.parse(readFileSync(manifest!, "utf8")) as { version: string }).version;
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function readingFiles(command: Command): Command {
  return command
    .requiredOption("-f, --filename <paths...>", "YAML or JSON files, or folders of them")
    .option("-n, --namespace <name>", "the namespace of resources that name none", "default");
}

function reachingReplicas(command: Command): Command {
  const admin = new Option("--admin <address:port>", "one replica's admin listener");
  return command
    .addOption(new Option("-o, --output <format>", "how to print").choices(["text", "json"]).default("text"))
    .option("--json", "short for --output json")
    .on("option:json", () => command.setOptionValue("output", "json"))
    .optionsGroup("Where it runs (default: under `up` if this folder has its data, else in the current context):")
    .option("-n, --namespace <name>", "a namespace in the cluster")
    .option("--context <name>", "a context of the kubeconfig")
    .option("--kubeconfig <file>", "a kubeconfig other than the usual one")
    .addOption(new Option("--data-dir <folder>", "the data of a `spindrift up`").conflicts(["context", "kubeconfig"]))
    .addOption(admin.conflicts(["namespace", "context", "kubeconfig", "dataDir"]));
}

/** Every command and flag. Each action loads its own code, so that a sidecar never holds the operator's. */
export function createProgram(): Command {
  const program = new Command(IS_KUBECTL_PLUGIN ? "kubectl spindrift" : "spindrift")
    .description("A CDN that you run yourself, on Kubernetes or on one machine.")
    .version(version())
    .showHelpAfterError("Add --help to see the usage.");

  readingFiles(program.command("up"))
    .description("run resources as local processes, and apply edits as they are saved")
    .option("--address <ip>", "the address to listen on", "127.0.0.1")
    .option("--data-dir <folder>", "where replicas keep their data", DEFAULT_DATA_DIR)
    .option("--json", "print events on stdout, one JSON object a line, and all logs on stderr")
    .action(async (options) => (await import("./up/up.ts")).up(options));

  readingFiles(program.command("check"))
    .description("validate resources; -f - reads standard input")
    .option("--allow-missing", "accept references to policies, sites, Secrets and ConfigMaps that are not in the files")
    .action(async (options) => (await import("./check.ts")).check(options));

  readingFiles(program.command("render"))
    .description("print the Kubernetes objects that the operator would make")
    .option("--image <reference>", "the sidecar's image", `spindrift:${version()}`)
    .action(async (options) => (await import("./render.ts")).render(options));

  const purge = program
    .command("purge")
    .description("make stored copies unusable on every replica of a site")
    .argument("[urls...]", "whole URLs, or paths for every host")
    .option("--prefix <url>", "everything that starts with this URL or path; may be repeated", collect)
    .option("--tag <tag>", "everything with this tag; may be repeated", collect)
    .option("--all", "everything")
    .option("--soft", "only mark the copies stale, so that the policy's stale windows apply")
    .option("--name <name>", "the site, if more than one runs");
  reachingReplicas(purge).action(async (urls, options) => (await import("./purge.ts")).purgeCommand(urls, options));

  const explain = program
    .command("explain")
    .description("say what a site would do with a URL, or where a Redirector would send a client, and why")
    .argument("<url-or-address>", "a URL, or a client's IP address")
    .option("-X, --method <method>", "the request's method (default: GET)")
    .option("-H, --header <line>", "a request header, such as 'Cookie: a=b'; may be repeated", collect)
    .option("--from <address>", "the client's IP address (default: loopback)")
    .option("--name <name>", "the site or Redirector, if more than one runs");
  reachingReplicas(explain).action(async (subject, options) =>
    (await import("./explain.ts")).explainCommand(subject, options),
  );

  const status = program
    .command("status")
    .description("show the replicas of sites and Redirectors")
    .argument("[name]", "only the resources of this name");
  reachingReplicas(status).action(async (name, options) =>
    (await import("./status.ts")).statusCommand({ ...options, name }),
  );

  program
    .command("import")
    .description("print the resources for an old configuration, and on stderr what could not be carried over")
    .addArgument(new Argument("<format>", "whose configuration it is").choices(["squid", "globule", "cern"]))
    .argument("<file>", "a squid.conf or an httpd.conf; - reads standard input")
    .option("--name <name>", "what to call the resources")
    .action(async (format, file, options) => (await import("./import/import.ts")).importFile(format, file, options));

  program
    .command("operator")
    .description("run the operator, as its pods do")
    .requiredOption("--image <reference>", "the sidecars' image")
    .addOption(
      new Option("--image-pull-policy <policy>", "for that image").choices(["Always", "IfNotPresent", "Never"]),
    )
    .option("--image-pull-secret <name>", "a Secret to pull it with; may be repeated", collect)
    .option("--watch-namespace <name>", "a namespace to act in; may be repeated (default: all)", collect)
    .option("--network-policy <json>", "give each resource a NetworkPolicy that lets these peers reach its admin port")
    .option("--log-level <level>", "how much to log")
    .action(async ({ imagePullSecret, watchNamespace, networkPolicy, ...options }) => {
      const { runOperator } = await import("../operator/main.ts");
      await runOperator({
        ...options,
        imagePullSecrets: imagePullSecret,
        namespaces: watchNamespace,
        networkPolicyAdminFrom: networkPolicy,
      });
    });

  program
    .command("sidecar")
    .description("run one replica, as a site's or a Redirector's pods do")
    .action(async () => {
      const { createLocalHost, PLACEMENT_VARIABLE } = await import("../sidecar/runtime/host/local.ts");
      const { runSidecar } = await import("../sidecar/main.ts");
      if (process.env[PLACEMENT_VARIABLE]) await runSidecar(createLocalHost());
      else await runSidecar((await import("../sidecar/runtime/host/kubernetes.ts")).createKubernetesHost());
    });

  return program;
}
