# A site that serves the folder beside this file. Edit this while `spindrift up` runs, and the change applies at once.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: hello
spec:
  origins:
    - directory: www
  listeners:
    - { name: http, port: 8080 }
  policyRef: { name: hello }
---
apiVersion: spindrift.dev/v1alpha1
kind: ReplicaPolicy
metadata:
  name: hello
spec:
  strategy: Ttl
  ttl: 1m
