import { ADAPTIVE_CHOICES, type AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import { WINDOW_INTERVALS } from "./timeline.ts";

/** Each strategy's cost over the window, and the margin of error of that cost. */
export type Estimates = Record<AdaptiveChoice, { total: number; margin: number }>;

/** A choice that has been made, and the strategy that has beaten it in the last few intervals. */
export interface CurrentChoice {
  choice: AdaptiveChoice;
  challenger?: { choice: AdaptiveChoice; streak: number };
}

/**
 * Shares of the current strategy's cost. Below the first another counts as better, and below the second it wins at
 * once.
 */
const BETTER = 0.8;
const FAR_BETTER = 0.4;

/** The cheapest, if it costs less than this share of the present one. A tie goes to the one that keeps copies less long. */
export function betterThan(present: AdaptiveChoice, estimates: Estimates, share = BETTER): AdaptiveChoice | undefined {
  const atWorst = (choice: AdaptiveChoice): number => estimates[choice].total + estimates[choice].margin;
  const best = ADAPTIVE_CHOICES.reduce((one, other) => (atWorst(other) < atWorst(one) ? other : one));
  const { total, margin } = estimates[present];
  return atWorst(best) < share * (total - margin) ? best : undefined;
}

/** Windows overlap, so one lucky interval wins several times. A challenger waits until a whole new window agrees. */
export function reconsider({ choice, challenger }: CurrentChoice, estimates: Estimates): CurrentChoice {
  const better = betterThan(choice, estimates);
  if (!better) return { choice };
  const streak = 1 + (challenger?.choice === better ? challenger.streak : 0);
  const wins = streak > WINDOW_INTERVALS || betterThan(choice, estimates, FAR_BETTER);
  return wins ? { choice: better } : { choice, challenger: { choice: better, streak } };
}

/** The estimates for several documents together. Their errors are independent, so the margins add in quadrature. */
export function pooled(all: readonly Estimates[]): Estimates {
  return byChoice((choice) => ({
    total: all.reduce((sum, each) => sum + each[choice].total, 0),
    margin: Math.sqrt(all.reduce((sum, each) => sum + each[choice].margin ** 2, 0)),
  }));
}

export function byChoice<Value>(valueOf: (choice: AdaptiveChoice) => Value): Record<AdaptiveChoice, Value> {
  const entries = ADAPTIVE_CHOICES.map((choice) => [choice, valueOf(choice)]);
  return Object.fromEntries(entries) as Record<AdaptiveChoice, Value>;
}
