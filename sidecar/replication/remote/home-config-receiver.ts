import { prettifyError } from "zod";
import type { Context } from "../../runtime/component.ts";
import { type HomeConfig, homeConfigSchema } from "../home-config.ts";
import type { LinkKey } from "../link/keys.ts";
import { loadHomeConfig, saveHomeConfig } from "./saved-home-config.ts";

interface HomeConfigConsumer {
  /** Puts {@link HomeConfigReceiver.current} into force, or rejects. */
  apply(): Promise<void>;
  /** Stops serving by any earlier configuration. */
  revoke(): void;
}

/** A remote's copy of its home's configuration: validated as it arrives, and saved for a restart. */
export class HomeConfigReceiver {
  current: HomeConfig | undefined;
  /** Why the last one that arrived was refused. */
  error: string | undefined;
  readonly #context: Context;
  readonly #consumer: HomeConfigConsumer;
  #keys: LinkKey[] = [];
  #saving: Promise<void> = Promise.resolve();

  constructor(context: Context, consumer: HomeConfigConsumer) {
    [this.#context, this.#consumer] = [context, consumer];
  }

  /** Reads the copy that was saved before a restart. */
  async load(keys: LinkKey[]): Promise<void> {
    this.current = homeConfigSchema.safeParse(await loadHomeConfig(this.#context.host.dataDir, keys)).data;
  }

  /** Call it at each commit, with the link's keys and the home's configuration that is then in force. */
  commit(keys: LinkKey[], config: HomeConfig | undefined): void {
    this.#keys = keys;
    if (config) this.#save(config);
  }

  async receive(message: unknown): Promise<void> {
    try {
      const { data, error } = homeConfigSchema.safeParse(message);
      if (error)
        throw new Error(`${prettifyError(error).replace(/\s+/g, " ")}; upgrade this site to the home's release`);
      if (JSON.stringify(data) !== JSON.stringify(this.current)) {
        this.current = data;
        await this.#consumer.apply();
      }
      this.error = undefined;
    } catch (error) {
      this.error = `the home's rules cannot be taken, so no client is served: ${(error as Error).message}`;
      this.current = undefined;
      this.#consumer.revoke();
      this.#context.log.error({ cause: this.error }, "the home's rules are refused");
      this.#save(null);
    }
  }

  close(): Promise<void> {
    return this.#saving;
  }

  #save(config: HomeConfig | null): void {
    const { host, log } = this.#context;
    const keys = this.#keys;
    this.#saving = this.#saving
      .then(() => saveHomeConfig(host.dataDir, keys, config))
      .catch((err: unknown) => log.warn({ err }, "the home's rules could not be saved for a restart"));
  }
}
