# A caching egress proxy for a cluster's builds. Set http_proxy and https_proxy to http://egress-cache:3128.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata: { name: egress }
spec:
  mode: Forward
  listeners:
    - { name: proxy, port: 3128 }
  store: { memory: 256Mi, disk: 10Gi }
  policyRef: { name: egress }
  access:
    - action: Allow
      match:
        from: [10.0.0.0/8, 127.0.0.0/8]
        hosts: ["*.debian.org", "*.ubuntu.com", github.com, "*.githubusercontent.com"]
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata: { name: egress }
spec:
  rules:
    # A package's name holds its version, so it never changes. Indexes keep the lifetime that the mirror gives them.
    - { match: { paths: ["*.deb"] }, strategy: Ttl, ttl: 30d }
