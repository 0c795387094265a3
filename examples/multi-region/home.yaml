# A home, two replicas, a backup and a Redirector. In production each file goes to a cluster of its own.
#
#   spindrift up -f examples/multi-region
#   curl -siL http://127.0.0.1:8081/ | grep -i x-served-by     # again and again
#   curl -i -X PURGE http://127.0.0.1:8080/
#   spindrift status
#
# Set `replicas: 0` here while it runs, and the replicas serve the site from the backup.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: home
spec:
  replicas: 1
  displayName: Virginia
  hosts: [www.example.org, 127.0.0.1]
  origins:
    - directory: www
  policyRef: { name: home }
  listeners:
    - { name: http, port: 8080 }
  purge: { from: [127.0.0.1] }
  remotes:
    - { name: tokyo, url: "http://127.0.0.1:8082", weight: 2, secretRef: { name: links, key: tokyo } }
    - { name: paris, url: "http://127.0.0.1:8083", secretRef: { name: links, key: paris } }
    - { name: vault, role: Backup, secretRef: { name: links, key: vault } }
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: home
spec:
  strategy: Invalidate
---
apiVersion: spindrift.dev/v1alpha1
kind: Redirector
metadata:
  name: front
spec:
  hosts: [www.example.org]
  siteRef: { name: home, url: "http://127.0.0.1:8080" }
  policy: WeightedRoundRobin
  http: { port: 8081 }
