import type { RedirectorSettings } from "../../../crds/redirector.ts";
import { mapNetworks } from "../routing/prefix-list.ts";
import type { NetworkMap } from "../routing/ranges.ts";

export interface Pins {
  /** Maps an address to its position in `networks`, counted from 1. */
  map: NetworkMap;
  networks: { network: string; pin: number }[];
  /** The target names of each pin. */
  targets: string[][];
}

export function compilePins(pins: RedirectorSettings["pins"] = []): Pins {
  const networks = pins.flatMap(({ from }, pin) => from.map((network) => ({ network, pin })));
  const map = mapNetworks(networks.map(({ network }) => network));
  return { map, networks, targets: pins.map(({ targets }) => targets) };
}
