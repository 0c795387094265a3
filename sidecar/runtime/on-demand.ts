import type { SiteSettings } from "../../crds/cache-site.ts";
import type { Component } from "./component.ts";

export interface OnDemand<Loaded> extends Component {
  /** There from the first configuration that wants it, even while that is only being prepared. */
  readonly loaded: Loaded | undefined;
  /** There while the running configuration wants it. */
  readonly current: Loaded | undefined;
}

/** A part whose code is loaded only on a site that uses it. From then on it is given every configuration. */
export function onDemand<Loaded extends Component>(
  isWanted: (site: SiteSettings) => boolean,
  load: () => Promise<Loaded>,
): OnDemand<Loaded> {
  const part: OnDemand<Loaded> & Record<"loaded" | "current", Loaded | undefined> = {
    loaded: undefined,
    current: undefined,
    async prepare(bundle) {
      const wanted = isWanted(bundle.config.site);
      if (wanted) part.loaded ??= await load();
      const change = await part.loaded?.prepare(bundle);
      return {
        abandon: () => change?.abandon?.(),
        commit() {
          change?.commit();
          part.current = wanted ? part.loaded : undefined;
        },
      };
    },
    status: () => part.current?.status?.(),
    close: async () => part.loaded?.close?.(),
  };
  return part;
}
