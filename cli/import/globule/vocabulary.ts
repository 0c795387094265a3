import type { Vocabulary } from "../directives.ts";

export const GLOBULE: Vocabulary = {
  carried: `Include IncludeOptional Define ServerRoot Listen Port ServerName ServerAlias DocumentRoot DirectoryIndex Order Allow
    Deny Require GlobuleReplicate GlobuleReplicaIs GlobuleDisabledReplicaIs GlobuleBackupIs GlobuleMirrorIs GlobuleRedirectorIs
    GlobuleReplicaFor GlobuleBackupFor GlobuleBackupForIs GlobuleRedirectorFor GlobuleProxyFor GlobuleDatabase
    GlobuleDefaultReplicationPolicy GlobulePolicyAdaptationInterval GlobuleHeartBeatInterval GlobuleMaxDiskSpace GlobuleMemSize
    GlobuleFancyServerName GlobuleDebugProfile GlobuleRedirectionMode GlobuleDefaultRedirectPolicy GlobuleOriginWeight
    GlobuleBGPDataFile GlobuleBGPReloadAfter GlobuleTTL GlobuleTTL_RR GlobuleTTL_AS GlobuleMaxIPCount
    GlobuleDNSRedirectionAddress GlobuleStaticResolv`,
  unknown: "it is not Globule's; if the site needs it, keep Apache and make that the origin",
  unsupported: [
    {
      outcome: "not needed",
      reason: "the admin listener serves status and metrics, and every configuration has a serial",
      names: "GlobuleAdminURL GlobuleAdmURL GlobuleMonitor GlobuleBrokerConfigurationSerial",
    },
    {
      outcome: "not needed",
      reason: "a replica lays out its own memory and disk, and takes no locks",
      names: "GlobuleMaxMetaDocsInMemory GlobuleLockCount GlobuleDirectory",
    },
    {
      outcome: "dropped",
      reason: "a remote copies one home, with which it shares a secret",
      names: "GlobuleAnythingFor",
    },
    {
      outcome: "dropped",
      reason: "no .htaccess file is read; write the access rules that they hold under access",
      names: "AllowOverride AccessFileName",
    },
    {
      outcome: "not needed",
      reason: "Kubernetes runs the processes and keeps their logs",
      names: "LoadModule User Group PidFile ServerAdmin NameVirtualHost ErrorLog CustomLog LogFormat LogLevel",
    },
  ],
};
