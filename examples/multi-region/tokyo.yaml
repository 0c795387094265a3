apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: tokyo
spec:
  displayName: Tokyo
  listeners:
    - { name: http, port: 8082 }
  replicaOf:
    name: tokyo
    url: http://127.0.0.1:8080
    secretRef: { name: links, key: tokyo }
    backups: ["http://127.0.0.1:8084"]
    shipAccessLog: {}
