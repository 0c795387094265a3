import type { Logger } from "pino";
import type { RedirectorSettings } from "../../../crds/redirector.ts";
import type { Bundle, RedirectorConfig } from "../../../crds/rendered.ts";
import type { Component, Current, PreparedChange } from "../../runtime/component.ts";
import { FALLBACK_NAME, type Heartbeats } from "../health/heartbeats.ts";
import type { RoutingData } from "../routing/routing-data.ts";
import { TargetCounters } from "./counters.ts";
import { compilePins, type Pins } from "./pins.ts";
import { Steering } from "./steering.ts";

/** The Steering for the running configuration. It is rebuilt on first use after health or routing data change. */
export class CurrentSteering implements Component<RedirectorConfig>, Current<Steering> {
  readonly counters = new TargetCounters();
  /** Undefined until the first configuration runs. */
  config: { settings: RedirectorSettings; pins: Pins } | undefined;
  readonly #log: Logger;
  readonly #heartbeats: Heartbeats;
  readonly #routing: RoutingData;
  #built: { steering: Steering; healthVersion: number } | undefined;

  constructor(log: Logger, heartbeats: Heartbeats, routing: RoutingData) {
    this.#log = log;
    this.#heartbeats = heartbeats;
    this.#routing = routing;
  }

  get current(): Steering {
    const healthVersion = this.#heartbeats.version;
    const table = this.#routing.loaded?.table;
    if (this.#built?.healthVersion === healthVersion && this.#built.steering.input.table === table) {
      return this.#built.steering;
    }
    const { settings, pins } = this.config!;
    const steering = new Steering({
      policy: settings.policy,
      maxAddresses: settings.dns?.maxAddresses ?? 1,
      pins,
      targets: this.#heartbeats.targets(),
      fallback: this.#heartbeats.fallback(),
      table,
      counters: this.counters,
    });
    this.#built = { steering, healthVersion };
    return steering;
  }

  prepare({ config: { redirector: settings } }: Bundle<RedirectorConfig>): PreparedChange {
    const pins = compilePins(settings.pins);
    const names = settings.targets.map(({ name }) => name);
    const commit = (): void => {
      [this.config, this.#built] = [{ settings, pins }, undefined];
      this.counters.keepOnly([...names, FALLBACK_NAME]);
      for (const target of new Set(pins.targets.flat()).difference(new Set(names))) {
        this.#log.warn({ target }, "a pin names no target, and the name is passed over; correct spec.pins");
      }
    };
    return { commit };
  }
}
