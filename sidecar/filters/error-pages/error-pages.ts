import { STATUS_CODES } from "node:http";
import Negotiator from "negotiator";
import {
  ERROR_PAGE_KEY,
  ERROR_PAGE_PLACEHOLDER,
  type ERROR_PAGE_PLACEHOLDERS,
  type ErrorPageSettings,
} from "../../../crds/site/error-pages.ts";
import type { Address } from "../../http/address.ts";
import type { Fields } from "../../http/fields.ts";
import type { RawRequest } from "../../http/raw-request.ts";
import { isPurge } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import type { Clock } from "../../runtime/clock.ts";

/**
 * Gives one of Spindrift's own errors the site's page for it, if there is one and the client takes HTML. It takes the
 * raw request, because a request that could not be identified gets a page too.
 */
export type RenderErrorPage = (raw: RawRequest, response: Response) => Response;

interface ErrorPageDependencies {
  clock: Clock;
  clientOf(raw: RawRequest): Address;
}

/** Clients choose these texts, so each has a bound. */
const MAX_VALUE_LENGTH = 1024;

function escapeHtml(text: string): string {
  return text.slice(0, MAX_VALUE_LENGTH).replace(/[^\w .,:/-]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function compileErrorPages(
  { defaultLanguage }: ErrorPageSettings,
  files: Record<string, string>,
  { clock, clientOf }: ErrorPageDependencies,
): RenderErrorPage {
  const byLanguage = new Map([
    [defaultLanguage.toLowerCase(), { tag: defaultLanguage, pages: new Map<string, string>() }],
  ]);
  // Sorted so that `403.en.html` replaces `403.html`.
  for (const [key, page] of Object.entries(files).toSorted(([a], [b]) => a.length - b.length)) {
    const [, errors = "", tag = defaultLanguage] = ERROR_PAGE_KEY.exec(key) ?? [];
    const language = byLanguage.get(tag.toLowerCase()) ?? { tag, pages: new Map<string, string>() };
    byLanguage.set(tag.toLowerCase(), language);
    language.pages.set(errors, page);
  }
  const offered = [...byLanguage.keys()];

  function choose(status: number, headers: Fields): { tag: string; page: string } | undefined {
    const sent = (name: string): string | undefined => headers.get(name)?.slice(0, MAX_VALUE_LENGTH);
    const negotiator = new Negotiator({
      headers: { accept: sent("accept"), "accept-language": sent("accept-language") },
    });
    if (negotiator.mediaType(["text/html", "text/plain"]) !== "text/html") return undefined;
    for (const name of [...negotiator.languages(offered), offered[0]!]) {
      const { tag, pages } = byLanguage.get(name)!;
      const page = pages.get(String(status)) ?? pages.get(`${Math.floor(status / 100)}xx`) ?? pages.get("default");
      if (page !== undefined) return { tag, page };
    }
    return undefined;
  }

  return (raw, response) => {
    const { status, problem, outcome } = response;
    const { head, request } = raw;
    // A purge comes from a program, which needs the plain-text message and not a page.
    if (problem === undefined || isPurge(head.method)) return response;
    const chosen = choose(status, head.headers);
    if (!chosen) return response;
    const values: Record<(typeof ERROR_PAGE_PLACEHOLDERS)[number], string> = {
      status: String(status),
      title: STATUS_CODES[status] ?? "",
      message: problem,
      reason: outcome?.reason ?? "",
      url: request ? `${request.scheme}://${request.authority}${request.target}` : "",
      client: (request?.client ?? clientOf(raw)).text,
      time: new Date(clock.nowMs()).toISOString(),
    };
    const body = Buffer.from(
      chosen.page.replace(ERROR_PAGE_PLACEHOLDER, (_, name: keyof typeof values) => escapeHtml(values[name])),
    );
    const fields = response.headers.set("Content-Type", "text/html; charset=utf-8").set("Content-Language", chosen.tag);
    return { ...response, headers: fields, body, length: body.length };
  };
}
