import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type Component, configure, type Current } from "./component.ts";

/** Applies each configuration to a site's components, all or none, in the order in which they were added. */
export class Configurator {
  readonly #components: Component[] = [];
  #running: (() => Promise<Bundle<SiteConfig>>) | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  /** A component is added after those that it uses, so at a commit it sees their new state. */
  add<Added extends Component>(component: Added): Added {
    this.#components.push(component);
    return component;
  }

  /** Adds a value that is built again at each commit, from the components before it. */
  derive<Value>(build: () => Value): Current<Value> {
    const derived = { current: build(), prepare: () => ({ commit: () => void (derived.current = build()) }) };
    return this.add(derived);
  }

  /** Switches to the configuration that `resolve` gives. If this rejects, nothing has changed. */
  apply(resolve: () => Promise<Bundle<SiteConfig>>): Promise<void> {
    return this.#enqueue(async () => {
      await configure(this.#components, await resolve());
      this.#running = resolve;
    });
  }

  /** Resolves and applies the running configuration again. A remote does so when its home's part of it changes. */
  reapply(): Promise<void> {
    return this.#enqueue(async () => configure(this.#components, await this.#running!()));
  }

  /** Closes the components in reverse order. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#queue;
    for (const component of this.#components.toReversed()) await component.close?.();
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(() => (this.#isClosed ? undefined : task()));
    this.#queue = done.catch(() => {});
    return done;
  }
}
