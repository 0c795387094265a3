import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { Component, Current, PreparedChange } from "./component.ts";

type Loadable = Component & { start?(): Promise<void> };

/** A component whose code is loaded only on a site that uses it. `current` is set while the site does. */
export class OnDemand<Loaded extends Loadable> implements Component, Current<Loaded | undefined> {
  current: Loaded | undefined;
  readonly #isUsed: (config: SiteConfig) => unknown;
  readonly #load: (bundle: Bundle<SiteConfig>) => Promise<Loaded>;
  readonly #whenUnused: "keep" | "close";
  #loaded: Loaded | undefined;
  #closing: Promise<void> | undefined;
  #isStarted = false;

  /** One that is kept is given every later configuration. One that is closed is made anew if it is used again. */
  constructor(
    isUsed: (config: SiteConfig) => unknown,
    load: (bundle: Bundle<SiteConfig>) => Promise<Loaded>,
    whenUnused: "keep" | "close" = "keep",
  ) {
    this.#isUsed = isUsed;
    this.#load = load;
    this.#whenUnused = whenUnused;
  }

  /** The component that would be current under this configuration. */
  async loadFor(bundle: Bundle<SiteConfig>): Promise<Loaded | undefined> {
    if (!this.#isUsed(bundle.config)) return undefined;
    await this.#closing;
    return (this.#loaded ??= await this.#load(bundle));
  }

  async prepare(bundle: Bundle<SiteConfig>): Promise<PreparedChange> {
    const next = await this.loadFor(bundle);
    if (!next && this.#whenUnused === "close") return { commit: () => this.#unload() };
    const change = await this.#loaded?.prepare?.(bundle);
    return {
      abandon: () => change?.abandon?.(),
      commit: () => {
        change?.commit();
        if (this.#isStarted && next !== this.current) void next?.start?.();
        this.current = next;
      },
    };
  }

  /** Starts the current component, and from now on any that becomes current. */
  async start(): Promise<void> {
    this.#isStarted = true;
    await this.current?.start?.();
  }

  async close(): Promise<void> {
    await this.#closing;
    await this.#loaded?.close?.();
  }

  #unload(): void {
    this.#closing = this.#loaded?.close?.() ?? this.#closing;
    this.#loaded = this.current = undefined;
  }
}
