import { alert } from "./cards.ts";
import { type Child, show } from "./dom.ts";
import { header } from "./header.ts";
import { redirectorCards } from "./redirector.ts";
import type { PageView } from "./report.ts";
import { siteCards } from "./site.ts";
import { troublesOf } from "./troubles.ts";

const REFRESH_MS = 2000;
const ANSWER_WITHIN_MS = 5000;

async function fetchView(): Promise<PageView> {
  const response = await fetch("page/view", { signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
  if (!response.ok) throw new Error(`it answered ${response.status}`);
  return (await response.json()) as PageView;
}

function cardsOf(view: PageView): Child[] {
  const { kind, serial } = view.status;
  if (serial === undefined) return [];
  return kind === "CacheSite" ? siteCards(view) : redirectorCards(view);
}

let view: PageView | undefined;
for (;;) {
  const fresh = await fetchView().catch(() => undefined);
  view = fresh ?? view;
  const since = view ? ` These figures are from ${new Date(view.nowMs).toLocaleTimeString()}.` : "";
  show(view ? `${view.status.replica} · Spindrift` : "Spindrift", [
    view && header(view, fresh !== undefined),
    !fresh && alert(`The replica does not answer.${since}`),
    ...(view ? [...troublesOf(view.status).map(alert), ...cardsOf(view)] : []),
  ]);
  await new Promise((wake) => setTimeout(wake, REFRESH_MS));
}
