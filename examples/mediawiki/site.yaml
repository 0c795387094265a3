# A pool of three in front of MediaWiki. spindrift.php has the wiki's half of the set-up.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: wiki
spec:
  hosts: [wiki.example.org]
  origins:
    - url: http://mediawiki
  replicas: 3
  policyRef: { name: wiki }
  # Write your cluster's pod network in both. Without the first, a visitor who comes through an ingress controller has
  # that controller's address, and may purge.
  trustedProxies: [10.244.0.0/16]
  purge:
    from: [10.244.0.0/16]
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: wiki
spec:
  bypassCookies: ["*_session", "*Token", forceHTTPS, sessionJwt]
  # Pages vary on Cookie, so any other cookie would give its visitor a copy of their own.
  forwardCookies: []
  key:
    # MediaWiki purges a page's own URL only.
    ignoreQuery: ["utm_*", fbclid, gclid]
  rules:
    # Pages live for hours here, where purges reach them. Caches further out hear of no purge.
    - match: { paths: ["/", "/wiki/*", "*/index.php", "*/index.php/*"] }
      downstreamCacheControl: s-maxage=0, must-revalidate, max-age=0
