import { addAbortSignal, Readable } from "node:stream";
import { codingOf, recodedFields } from "../../cache/coding.ts";
import { bypassOf, fillHeaders } from "../../cache/lookup.ts";
import { conditionsFor, confirms, updatedFields } from "../../cache/validation.ts";
import { selectionOf } from "../../cache/vary.ts";
import { Fields } from "../../http/fields.ts";
import { discard } from "../../http/response.ts";
import { Pacer } from "../../runtime/wait.ts";
import { decoded } from "../../serve/encoding/encoder.ts";
import { draftOf } from "../../serve/fill/draft.ts";
import { fetchFromOrigin, type FetchResult } from "../../serve/fill/fetch.ts";
import type { BackupDependencies } from "./dependencies.ts";
import { type BackupMetadata, versionOf } from "./metadata.ts";
import { copyAt, type DocumentLocation } from "./naming.ts";
import type { InventoryItem } from "./protocol.ts";
import { type BackupCopy, copyNameOf } from "./store.ts";

const OWN_FIELDS = Fields.of({ "User-Agent": "spindrift-backup", Accept: "*/*", "Accept-Encoding": "identity" });

/** Fetches documents from the home, as a client with no cookie and no credentials, and stores the public ones. */
export class Copier {
  readonly #deps: BackupDependencies;
  readonly #running = new Map<string, Promise<void>>();
  readonly #pacer = new Pacer();

  constructor(deps: BackupDependencies) {
    this.#deps = deps;
  }

  locate({ url, headers = "" }: InventoryItem): DocumentLocation | undefined {
    const chosen = new Fields(headers).without(["accept-encoding"]);
    const request = this.#deps.requestFor(url, OWN_FIELDS.without([...chosen.names()]).concat(chosen));
    return request && this.#deps.config.current.naming?.locate(request);
  }

  /** Fetches or revalidates the document, or removes its copy if it is gone or private. Rejects with the cause. */
  async copy(item: InventoryItem, location: DocumentLocation): Promise<void> {
    await this.#pacer.wait(this.#deps.config.current.settings.rate, this.#deps.signal);
    // One at a time for a document, so that an older answer never replaces a newer.
    const done = Promise.allSettled([this.#running.get(location.id)]).then(() => this.#copy(item, location));
    this.#running.set(location.id, done);
    await done.finally(() => this.#running.get(location.id) === done && this.#running.delete(location.id));
  }

  /** As {@link copy}, for a stored copy. An edit at the home may have changed its location, or removed it. */
  async renew(copy: BackupCopy): Promise<void> {
    const { copies } = this.#deps;
    const location = this.locate(copy);
    if (location) await this.copy(copy, location);
    await copies.remove(copy);
  }

  async idle(): Promise<void> {
    await Promise.allSettled(this.#running.values());
  }

  /** The home's response, unchanged. The caller must read or discard it. */
  async fetch({ isFile, lookup }: DocumentLocation, conditions = Fields.none): Promise<FetchResult> {
    const { signal } = this.#deps;
    const headers = fillHeaders(lookup).concat(conditions);
    // Files bypass the home's cache, which may not have noticed a change, and should not be filled with all of them.
    const fill = { key: lookup.key, takesCopy: !isFile };
    const outgoing = { method: "GET", target: lookup.target, headers, fill, signal };
    const result = await fetchFromOrigin(this.#deps, lookup, outgoing);
    const { status, body } = result.response;
    if (!Buffer.isBuffer(body)) addAbortSignal(signal, body);
    if (status < 500 && status !== 408 && status !== 429) return result;
    discard(result.response);
    throw new Error(result.problem?.message ?? `it answered ${status}`);
  }

  async #copy(item: InventoryItem, location: DocumentLocation): Promise<void> {
    const { copies, purgeLog } = this.#deps;
    const { isFile, lookup } = location;
    const found = copyAt(copies, location);
    if (!isFile && bypassOf(lookup.request, lookup.rule)) return found && copies.remove(found);
    if (found?.body && purgeLog.statusOf(found.purgeable) === "purged") await copies.dropBody(found);
    const old = copyAt(copies, location);
    const result = await this.fetch(location, old?.body && conditionsFor(new Fields(old.entry.head)));
    try {
      if (!old?.body || result.response.status !== 304) await this.#store(item, location, result);
      else if (!(await this.#freshen(old, item, location, result))) return await this.#copy(item, location);
      // This does nothing if the new copy has replaced it under the same name.
      if (old) await copies.remove(old);
    } finally {
      discard(result.response);
    }
  }

  /** Stores a full response, decoded, if it is a public document. */
  async #store(item: InventoryItem, location: DocumentLocation, result: FetchResult): Promise<void> {
    const { response } = result;
    const coding = codingOf(response.headers);
    const headers = coding === "identity" ? response.headers : recodedFields(response.headers, "identity");
    const metadata = this.#metadataOf(item, location, { ...result, response: { ...response, headers } });
    if (!metadata || coding === "other") return;
    const source = Buffer.isBuffer(response.body) ? Readable.from([response.body]) : response.body;
    if (coding === "identity") await this.#deps.copies.put(metadata, source, response.length);
    else await this.#deps.copies.put(metadata, decoded(source, coding), undefined);
  }

  /** Updates a copy from a 304 (RFC 9111 §4.3.4). Resolves to false if the document must be fetched in full. */
  async #freshen(old: BackupCopy, item: InventoryItem, at: DocumentLocation, result: FetchResult): Promise<boolean> {
    const { copies } = this.#deps;
    const stored = new Fields(old.entry.head);
    if (!confirms(result.response.headers, stored)) return copies.dropBody(old).then(() => false);
    const head = { status: old.entry.status, headers: updatedFields(stored, result.response.headers) };
    const metadata = this.#metadataOf(item, at, { ...result, response: { ...result.response, ...head } });
    if (metadata && copyNameOf(metadata) !== old.name) return copies.remove(old).then(() => false);
    if (metadata) await copies.putMetadata({ ...metadata, body: old.body });
    return true;
  }

  /** Undefined if the response is not a document, or is private. */
  #metadataOf(
    { url, headers = "", edition }: InventoryItem,
    { id, isFile, lookup }: DocumentLocation,
    result: FetchResult,
  ): BackupMetadata | undefined {
    const { entry, view } = draftOf(this.#deps, lookup, result, {});
    const { key, tags, status, head, notes, stamp, requestedAtMs, receivedAtMs } = entry;
    // A page with no lifetime is of no use to a cache, but it is part of the site.
    if (status >= 400 || status === 206 || (view.refusal ?? "no-lifetime") !== "no-lifetime") return undefined;
    const selection = selectionOf(entry.variant).filter(([name]) => name !== "accept-encoding");
    const variant = selection.length > 0 ? JSON.stringify(selection) : "";
    return {
      id,
      url,
      headers,
      isFile,
      edition: isFile ? edition : versionOf(new Fields(head)),
      entry: { key, variant, url: entry.url, tags, status, head, notes, stamp, requestedAtMs, receivedAtMs },
    };
  }
}
