const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const DAY_NAME = "(?:mon|tue|wed|thu|fri|sat|sun)";
const LONG_DAY_NAME = "(?:mon|tues|wednes|thurs|fri|satur|sun)day";
const MONTH = `(?<month>${MONTHS.join("|")})`;
const TIME = "(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)";

/** IMF-fixdate, then the obsolete RFC 850 and asctime forms. RFC 9111 §4.2 asks a cache to ignore case. */
const FORMS = [
  `${DAY_NAME}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `${LONG_DAY_NAME}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${DAY_NAME} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, "i"));

type DateFields = Record<"day" | "month" | "year" | "hour" | "minute" | "second", string>;

function instantOf(fields: DateFields, year: number): number | undefined {
  const day = Number(fields.day);
  // Date.UTC would read the years 0 to 99 as 1900 to 1999.
  const midnight = new Date(0);
  midnight.setUTCFullYear(year, MONTHS.indexOf(fields.month.toLowerCase()), day);
  if (midnight.getUTCDate() !== day) return undefined;
  return midnight.getTime() + (Number(fields.hour) * 3600 + Number(fields.minute) * 60 + Number(fields.second)) * 1000;
}

/** A two-digit year is the latest with those digits that is not more than 50 years ahead. */
function instantNear(fields: DateFields, nowMs: number): number | undefined {
  const limit = new Date(nowMs);
  limit.setUTCFullYear(limit.getUTCFullYear() + 50);
  const year = limit.getUTCFullYear() - ((limit.getUTCFullYear() - Number(fields.year)) % 100);
  const instant = instantOf(fields, year);
  return instant !== undefined && instant > limit.getTime() ? instantOf(fields, year - 100) : instant;
}

/** The last result is cached, since all the responses of one second have the same Date. */
let last: { text?: string; instant?: number } = {};

/**
 * Milliseconds since the epoch, or undefined unless the text is one HTTP-date (RFC 9110 §5.6.7). `nowMs` places a
 * two-digit year. Written by hand because Date.parse, and the libraries over it, find a date in `0` or `foo 1`.
 */
export function parseHttpDate(text: string | undefined, nowMs?: number): number | undefined {
  if (text === undefined) return undefined;
  if (text === last.text) return last.instant;
  for (const form of FORMS) {
    const fields = form.exec(text)?.groups as DateFields | undefined;
    if (!fields) continue;
    if (fields.year.length === 2) return instantNear(fields, nowMs ?? Date.now());
    last = { text, instant: instantOf(fields, Number(fields.year)) };
    return last.instant;
  }
  return undefined;
}

/** Calls `format` only when its argument changes, since formatting a date is slow and most calls repeat the last. */
export function memoizeLast(format: (time: number) => string): (time: number) => string {
  let lastTime = NaN;
  let text = "";
  return (time) => (time === lastTime ? text : (text = format((lastTime = time))));
}

const formatSecond = memoizeLast((second) => new Date(second * 1000).toUTCString());

export function formatHttpDate(ms: number): string {
  return formatSecond(Math.floor(ms / 1000));
}
