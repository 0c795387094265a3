import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { Bundle, RenderedConfig, SiteConfig } from "../../crds/rendered.ts";
import type { Clock } from "./clock.ts";
import type { Host } from "./host/host.ts";

/** What every component of a sidecar is given. */
export interface Context {
  host: Host;
  clock: Clock;
  log: Logger;
  metrics: Registry;
  /** Where access records go: standard output, except in tests. */
  accessLog: NodeJS.WritableStream;
}

/** A new configuration that a component has checked and is ready to switch to. */
export interface PreparedChange {
  /** Cannot fail. */
  commit(): void;
  /** Releases what `prepare` acquired. Called when another component rejects the configuration. */
  abandon?(): void;
}

/** A long-lived piece of a sidecar. It is made empty, and gets its first configuration like any later one. */
export interface Component<Config extends RenderedConfig = SiteConfig> {
  /** Does all that can fail, and changes nothing. An error names the field and the remedy. */
  prepare?(bundle: Bundle<Config>): PreparedChange | Promise<PreparedChange>;
  /** For `/status`. */
  status?(): unknown;
  /** Stops its background work and waits for it. */
  close?(): Promise<void>;
}

/** A site's configuration. At a remote it also has what the home has sent, of which `Home` is the part that is used. */
export interface SiteBundle<Home> extends Bundle<SiteConfig> {
  home?: Home;
}

/** A value that a commit may replace. Read `current` at each use. */
export interface Current<Value> {
  readonly current: Value;
}

/** Switches all components to a configuration in one tick, or none of them. */
export async function configure<Config extends RenderedConfig>(
  components: Component<Config>[],
  bundle: Bundle<Config>,
): Promise<void> {
  const changes: PreparedChange[] = [];
  try {
    for (const component of components) if (component.prepare) changes.push(await component.prepare(bundle));
  } catch (error) {
    for (const change of changes) change.abandon?.();
    throw error;
  }
  for (const change of changes) change.commit();
}
