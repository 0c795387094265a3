import { startSite } from "../harness/site.ts";

export const MARKED = { "content-type": "text/html", "surrogate-control": 'content="ESI/1.0"' };

export const include = (src: string, more = "") => `<esi:include src="${src}" ${more}/>`;

/** Pages wait for all their fragments, so that what a test sees does not depend on the machine's speed. */
export const policyOf = (esi = {}, more = {}) => ({
  esi: { mode: "Marked", streamAfter: "never", timeout: "never", ...esi },
  ...more,
});

export function template(origin, target: string, body: string | Buffer, { headers = {}, ...answer } = {}) {
  origin.answer(target, body, { maxAge: 600, ...answer, headers: { ...MARKED, ...headers } });
}

/** A site where `/page` is `[`, `/part` and `]`, and `/part` is `part`. */
export async function startEsi({ esi = {}, policy = {}, ...options } = {}) {
  const site = await startSite({ ...options, policy: policyOf(esi, policy) });
  template(site.origin, "/page", `[${include("/part")}]`);
  site.origin.answer("/part", "part", { maxAge: 60 });
  return site;
}

export async function counts(site, name: string) {
  const { values } = await site.metrics.getSingleMetric(name).get();
  return Object.fromEntries(values.map(({ labels, value }) => [labels.result, value]));
}
