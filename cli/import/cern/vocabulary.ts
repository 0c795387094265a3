import type { Vocabulary } from "../directives.ts";

export const CERN: Vocabulary = {
  carried: `Port Pass Fail Redirect Map Protect Protection http_proxy no_proxy Caching CacheRoot CacheSize NoCaching CacheOnly
    CacheClean CacheUnused CacheDefaultExpiry CacheLastModifiedFactor CacheNoConnect CacheExpiryCheck CacheLimit_2
    CacheLockTimeOut CacheAccessLog`,
  unknown: "it is not among the proxy and caching directives of CERN httpd",
  unsupported: [
    {
      outcome: "not needed",
      reason: "entries are evicted all the time, as room is needed; see store.watermarks and store.eviction",
      names: "Gc GcDailyGc GcTimeInterval GcReqInterval GcMemUsage CacheLimit_1",
    },
    {
      outcome: "not needed",
      reason: "a lifetime is counted from the response's own Date, so clocks need not agree",
      names: "CacheTimeMargin",
    },
    { outcome: "dropped", reason: "only HTTP is served", names: "ftp_proxy gopher_proxy wais_proxy news_proxy" },
    {
      outcome: "not needed",
      reason: "Kubernetes runs the processes and keeps their logs",
      names:
        "ServerRoot ServerType HostName UserId GroupId PidFile AccessLog ProxyAccessLog ErrorLog LogFormat LogTime",
    },
  ],
};
