import { startSites } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

export const hosts = ["site.test"];

export const sitemapOf = (...paths: string[]) =>
  `<urlset>${paths.map((path) => `<url><loc>http://site.test${path}</loc></url>`).join("")}</urlset>`;

export const asBackup = (backup = {}) => ({
  listing: { role: "Backup" },
  replicaOf: { role: "Backup", backup: { rate: 10_000, ...backup } },
});

/** A home, its backup `vault`, and `tokyo`, which falls back on that. */
export async function startVault({ home = {}, backup = {}, tokyo = {} } = {}) {
  const sites = await startSites({
    home: { ...home, site: { hosts, ...home.site } },
    remotes: { vault: asBackup(backup), tokyo: { backups: ["vault"], ...tokyo } },
  });
  const { vault } = sites.remotes;
  const report = () => vault.status().replicaOf.backup;
  const editBackup = (more = {}) =>
    vault.edit({ site: { replicaOf: { ...vault.replicaOf, ...asBackup({ ...backup, ...more }).replicaOf } } });
  return {
    ...sites,
    vault,
    tokyo: sites.remotes.tokyo,
    report,
    /** An edit also starts a full sync. */
    editBackup,
    holds: (documents: number) => until(() => report().state === "Complete" && report().documents === documents),

    /** Kills the home. Resolves to what brings it back. */
    async outage() {
      const killed = [...sites.home.replicas];
      for (const replica of killed) await replica.kill();
      await Promise.all([vault.unlinked(), sites.remotes.tokyo.unlinked()]);
      return async () => {
        for (const { name, dataDir } of killed) await sites.home.add({ name, dataDir });
        await Promise.all([vault.linked(), sites.remotes.tokyo.linked()]);
      };
    },

    /** Kills the backup, and starts it again on what it left. */
    async restartVault(meddle = (_dataDir: string) => {}) {
      const [replica] = vault.replicas;
      await replica.kill();
      meddle(replica.dataDir);
      await vault.add({ name: replica.name, dataDir: replica.dataDir });
      await until(() => sites.remotes.tokyo.status().replicaOf.backups[0].state === "Up");
    },
  };
}
