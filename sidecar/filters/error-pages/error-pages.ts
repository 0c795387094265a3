import { STATUS_CODES } from "node:http";
import Negotiator from "negotiator";
import {
  ERROR_PAGE_KEY,
  ERROR_PAGE_PLACEHOLDER,
  type ERROR_PAGE_PLACEHOLDERS,
  type ErrorPageSettings,
} from "../../../crds/site/error-pages.ts";
import type { Fields } from "../../http/fields.ts";
import type { Response } from "../../http/response.ts";

/** What a page may say of the request. */
export interface Occasion {
  headers: Fields;
  url: string;
  client: string;
  nowMs: number;
}

/** Leaves the response as it is if there is no page for it, or the client takes no HTML. */
export type Dress = (response: Response, occasion: Occasion) => Response;

/** Clients choose these texts, so each has a bound. */
const LONGEST_VALUE = 1024;

function escapeHtml(text: string): string {
  return text.slice(0, LONGEST_VALUE).replace(/[^\w .,:/-]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function compileErrorPages({ defaultLanguage }: ErrorPageSettings, files: Record<string, string>): Dress {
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
    const asked = (name: string): string | undefined => headers.get(name)?.slice(0, LONGEST_VALUE);
    const negotiator = new Negotiator({
      headers: { accept: asked("accept"), "accept-language": asked("accept-language") },
    });
    if (negotiator.mediaType(["text/html", "text/plain"]) !== "text/html") return undefined;
    for (const name of [...negotiator.languages(offered), offered[0]!]) {
      const { tag, pages } = byLanguage.get(name)!;
      const page = pages.get(String(status)) ?? pages.get(`${Math.floor(status / 100)}xx`) ?? pages.get("default");
      if (page !== undefined) return { tag, page };
    }
    return undefined;
  }

  return (response, { headers, url, client, nowMs }) => {
    const { status, problem = "", outcome } = response;
    const chosen = choose(status, headers);
    if (!chosen) return response;
    const values: Record<(typeof ERROR_PAGE_PLACEHOLDERS)[number], string> = {
      status: String(status),
      title: STATUS_CODES[status] ?? "",
      message: problem,
      reason: outcome?.reason ?? "",
      url,
      client,
      time: new Date(nowMs).toISOString(),
    };
    const body = Buffer.from(
      chosen.page.replace(ERROR_PAGE_PLACEHOLDER, (_, name: keyof typeof values) => escapeHtml(values[name])),
    );
    const fields = response.headers.set("Content-Type", "text/html; charset=utf-8").set("Content-Language", chosen.tag);
    return { ...response, headers: fields, body, length: body.length };
  };
}
