import { z } from "zod";
import { objectName, refersTo } from "../fields/reference.ts";
import { textMatching } from "../fields/rule.ts";

const LANGUAGE = "[A-Za-z]{2,3}(?:-[A-Za-z0-9]{1,8}){0,3}";
/** Gives the errors that a page is for, and its language. */
export const ERROR_PAGE_KEY = new RegExp(`^([45](?:[0-9]{2}|xx)|default)(?:\\.(${LANGUAGE}))?\\.html$`);

export const ERROR_PAGE_PLACEHOLDERS = ["status", "title", "message", "reason", "url", "client", "time"] as const;
export const ERROR_PAGE_PLACEHOLDER = /\{\{ *([A-Za-z]+) *\}\}/g;
const MAX_PAGE_BYTES = 64 * 1024;

function validatePages(pages: Record<string, string>): string | undefined {
  if (Object.keys(pages).length === 0) return "it holds no page; add a key such as default.html";
  for (const [key, page] of Object.entries(pages)) {
    if (!ERROR_PAGE_KEY.test(key))
      return `the key ${key} names no page; write one like 403.html, 5xx.de.html or default.html`;
    if (Buffer.byteLength(page) > MAX_PAGE_BYTES) return `${key} is over 64Ki; link to its images and styles`;
    for (const [text, name] of page.matchAll(ERROR_PAGE_PLACEHOLDER)) {
      if (!ERROR_PAGE_PLACEHOLDERS.some((known) => known === name))
        return `${key} has ${text}; use ${ERROR_PAGE_PLACEHOLDERS.join(", ")}`;
    }
  }
  return undefined;
}

const pagesRef = refersTo(
  z.strictObject({ name: objectName.describe("The ConfigMap's name, in this namespace.") }),
  ({ name }) => ({ kind: "ConfigMap", name, validate: validatePages }),
);

export const errorPages = z
  .strictObject({
    configMapRef: pagesRef.describe("Holds the pages, under keys such as 403.html, 5xx.de.html and default.html."),
    defaultLanguage: textMatching(32, new RegExp(`^${LANGUAGE}$`), "write a language tag such as en or pt-BR")
      .default("en")
      .describe("The language of the pages whose keys name none, and for clients whose own has no page."),
  })
  .optional()
  .describe("HTML in place of the one-line texts of Spindrift's own errors. An origin's errors are left alone.");
export type ErrorPageSettings = NonNullable<z.infer<typeof errorPages>>;
