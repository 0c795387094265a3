import { BACKUP_STEPS, LINK_STEPS } from "./link-steps.ts";
import { HANDOVER_STEPS, POOL_STEPS } from "./pool-steps.ts";

/** One story for {@link startMixedSites}, which sends every kind of message. Each step builds on those before it. */
export const STEPS = Object.entries({ ...POOL_STEPS, ...LINK_STEPS, ...HANDOVER_STEPS, ...BACKUP_STEPS });
