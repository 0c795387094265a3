# A page that is assembled from fragments. Run `spindrift up -f examples/esi`, and open http://127.0.0.1:8080/.
# Edit www/parts/news.html: the change shows within five seconds, while the page around it stays cached.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: news
spec:
  origins:
    - directory: www
      cacheControl: max-age=3600
  policyRef: { name: news }
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: news
spec:
  # A directory cannot mark its templates with Surrogate-Control, so all HTML counts as one.
  esi: { mode: Always }
  rules:
    - match: { paths: ["/parts/news.html"] }
      strategy: Ttl
      ttl: 5s
      downstreamCacheControl: max-age=5
