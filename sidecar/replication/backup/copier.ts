import { addAbortSignal, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { codingOf, recodedFields } from "../../cache/coding.ts";
import { bypassOf, fillHeaders } from "../../cache/lookup.ts";
import { conditionsFor, confirms, updatedFields } from "../../cache/validation.ts";
import { selectionOf } from "../../cache/vary.ts";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import type { ServeDependencies } from "../../serve/dependencies.ts";
import { decoded } from "../../serve/encoding/encoder.ts";
import { draftOf } from "../../serve/fill/draft.ts";
import { fetchFromOrigin, type FetchResult } from "../../serve/fill/fetch.ts";
import { copyAt, type DocumentLocation, type DocumentNaming } from "./catalog.ts";
import { type BackupMetadata, versionOf } from "./metadata.ts";
import type { InventoryItem } from "./protocol.ts";
import { type BackupCopy, type BackupStore, nameOf } from "./store.ts";

export interface CopierDependencies extends ServeDependencies {
  shelf: BackupStore;
  purgeLog: PurgeLog;
  catalog(): DocumentNaming;
  /** A GET under the home's hosts and header rules. Undefined if the home does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
  rate(): number;
  signal: AbortSignal;
}

const OWN_FIELDS = Fields.of({ "User-Agent": "spindrift-backup", Accept: "*/*", "Accept-Encoding": "identity" });

/** Fetches documents from the home, as a client with no cookie and no credentials, and shelves those that anyone may have. */
export class Copier {
  readonly #parts: CopierDependencies;
  readonly #running = new Map<string, Promise<void>>();
  #nextTurnMs = 0;

  constructor(parts: CopierDependencies) {
    this.#parts = parts;
  }

  placeOf({ url, headers = "" }: InventoryItem): DocumentLocation | undefined {
    const chosen = new Fields(headers).without(["accept-encoding"]);
    const request = this.#parts.requestFor(url, OWN_FIELDS.without([...chosen.names()]).concat(chosen));
    return request && this.#parts.catalog().placeOf(request);
  }

  /** Fetches or revalidates it, or takes it off the shelf if it is gone or not to be shared. Rejects with the cause. */
  async copy(item: InventoryItem, place: DocumentLocation): Promise<void> {
    await this.#turn();
    // One at a time for a document, so that an older answer never replaces a newer.
    const done = Promise.allSettled([this.#running.get(place.id)]).then(() => this.#copy(item, place));
    this.#running.set(place.id, done);
    await done.finally(() => this.#running.get(place.id) === done && this.#running.delete(place.id));
  }

  /** As {@link copy}, for one that is on the shelf. An edit at the home may have moved its place, or removed it. */
  async renew(copy: BackupCopy): Promise<void> {
    const { shelf } = this.#parts;
    const place = this.placeOf(copy);
    if (place) await this.copy(copy, place);
    await shelf.remove(copy);
  }

  async idle(): Promise<void> {
    await Promise.allSettled(this.#running.values());
  }

  /** The home's answer as it came. The caller reads or discards it. */
  async ask({ isFile, lookup }: DocumentLocation, conditions = Fields.none): Promise<FetchResult> {
    const { signal } = this.#parts;
    const headers = fillHeaders(lookup).concat(conditions);
    // The home's cache may not have noticed that a file has changed, and has no use for every one of them.
    const fill = { key: lookup.key, takesCopy: !isFile };
    const answer = await fetchFromOrigin(this.#parts, lookup, {
      method: "GET",
      target: lookup.target,
      headers,
      fill,
      signal,
    });
    const { status, body } = answer.response;
    if (!Buffer.isBuffer(body)) addAbortSignal(signal, body);
    if (status < 500 && status !== 408 && status !== 429) return answer;
    discard(answer.response);
    throw new Error(answer.problem?.message ?? `it answered ${status}`);
  }

  async #turn(): Promise<void> {
    const { signal, rate } = this.#parts;
    const nowMs = performance.now();
    const turnMs = Math.max(nowMs, this.#nextTurnMs);
    this.#nextTurnMs = turnMs + 1000 / rate();
    if (turnMs - nowMs >= 1) await sleep(turnMs - nowMs, undefined, { signal });
    signal.throwIfAborted();
  }

  async #copy(item: InventoryItem, place: DocumentLocation): Promise<void> {
    const { shelf, purgeLog } = this.#parts;
    const { isFile, lookup } = place;
    let held = copyAt(shelf, place);
    if (!isFile && bypassOf(lookup.request, lookup.rule)) return held && shelf.remove(held);
    if (held?.body && purgeLog.statusOf(held.probe) === "purged") {
      await shelf.relabel({ ...held, body: undefined });
      held = copyAt(shelf, place);
    }
    const stored = held?.body && new Fields(held.entry.head);
    const answer = await this.ask(place, stored && conditionsFor(stored));
    const { response } = answer;
    try {
      const isRenewed = stored && response.status === 304;
      if (isRenewed && !confirms(response.headers, stored)) {
        await shelf.relabel({ ...held!, body: undefined });
        return await this.#copy(item, place);
      }
      const coding = isRenewed ? "identity" : codingOf(response.headers);
      const plain = coding === "identity" ? response.headers : recodedFields(response.headers, "identity");
      const head = isRenewed
        ? { status: held!.entry.status, headers: updatedFields(stored, response.headers) }
        : { headers: plain };
      const label = this.#labelOf(item, place, { ...answer, response: { ...response, ...head } });
      if (!label || coding === "other") return held && (await shelf.remove(held));
      const { body, length } = response;
      const source = Buffer.isBuffer(body) ? Readable.from([body]) : body;
      if (!isRenewed) {
        if (coding === "identity") await shelf.put(label, source, length);
        else await shelf.put(label, decoded(source, coding), undefined);
      } else if (nameOf(label) === held!.name) await shelf.relabel({ ...label, body: held!.body });
      else {
        await shelf.remove(held!);
        return await this.#copy(item, place);
      }
      if (held) await shelf.remove(held);
    } finally {
      discard(response);
    }
  }

  /** Undefined if the answer is not a document, or not one for everybody. */
  #labelOf(
    { url, headers = "", edition }: InventoryItem,
    { id, isFile, lookup }: DocumentLocation,
    answer: FetchResult,
  ): BackupMetadata | undefined {
    const { entry, view } = draftOf(this.#parts, lookup, answer, {});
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
