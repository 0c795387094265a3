apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: paris
spec:
  displayName: Paris
  listeners:
    - { name: http, port: 8083 }
  replicaOf:
    name: paris
    url: http://127.0.0.1:8080
    secretRef: { name: links, key: paris }
    backups: ["http://127.0.0.1:8084"]
    shipAccessLog: {}
