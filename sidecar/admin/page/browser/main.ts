import { alertsOf } from "./alerts.ts";
import { alertBanner } from "./cards.ts";
import { type Child, renderPage } from "./dom.ts";
import { pageHeader } from "./header.ts";
import { redirectorCards } from "./redirector.ts";
import type { PageView } from "./report.ts";
import { siteCards } from "./site.ts";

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
  renderPage(view ? `${view.status.replica} · Spindrift` : "Spindrift", [
    view && pageHeader(view, fresh !== undefined),
    !fresh && alertBanner(`The replica does not answer.${since}`),
    ...(view ? [...alertsOf(view.status).map(alertBanner), ...cardsOf(view)] : []),
  ]);
  await new Promise((wake) => setTimeout(wake, REFRESH_MS));
}
