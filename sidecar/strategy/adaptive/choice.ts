import { ADAPTIVE_CHOICES, type AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import { WINDOW_INTERVALS } from "./timeline.ts";

/** A strategy's cost over the window, and how much of it may be chance. */
export type Estimates = Record<AdaptiveChoice, { total: number; doubt: number }>;

/** A choice that has been made, and the strategy that has beaten it in the last few rounds. */
export interface CurrentChoice {
  choice: AdaptiveChoice;
  challenger?: { choice: AdaptiveChoice; rounds: number };
}

/** Shares of the present strategy's cost: another is better below the first, and need not wait below the second. */
const BETTER = 0.8;
const FAR_BETTER = 0.4;

/** The cheapest, if it costs less than this share of the present one. A tie goes to the one that keeps copies less long. */
export function betterThan(present: AdaptiveChoice, estimates: Estimates, share = BETTER): AdaptiveChoice | undefined {
  const atWorst = (choice: AdaptiveChoice): number => estimates[choice].total + estimates[choice].doubt;
  const best = ADAPTIVE_CHOICES.reduce((one, other) => (atWorst(other) < atWorst(one) ? other : one));
  const { total, doubt } = estimates[present];
  return atWorst(best) < share * (total - doubt) ? best : undefined;
}

/** Windows overlap, so one lucky interval wins several rounds. A challenger waits until a whole new window agrees. */
export function reconsider({ choice, challenger }: CurrentChoice, estimates: Estimates): CurrentChoice {
  const better = betterThan(choice, estimates);
  if (!better) return { choice };
  const rounds = 1 + (challenger?.choice === better ? challenger.rounds : 0);
  const wins = rounds > WINDOW_INTERVALS || betterThan(choice, estimates, FAR_BETTER);
  return wins ? { choice: better } : { choice, challenger: { choice: better, rounds } };
}

/** The estimates for several documents together. Their luck is independent. */
export function pooled(all: readonly Estimates[]): Estimates {
  const sums = ADAPTIVE_CHOICES.map((choice) => {
    const total = all.reduce((sum, each) => sum + each[choice].total, 0);
    return [choice, { total, doubt: Math.sqrt(all.reduce((sum, each) => sum + each[choice].doubt ** 2, 0)) }];
  });
  return Object.fromEntries(sums) as Estimates;
}
