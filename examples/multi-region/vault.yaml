apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: vault
spec:
  listeners:
    - { name: http, port: 8084 }
  replicaOf:
    name: vault
    role: Backup
    url: http://127.0.0.1:8080
    secretRef: { name: links, key: vault }
    backup: { size: 1Gi }
