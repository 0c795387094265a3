# A site, and a Redirector that sends clients to it for as long as it answers.
#
#   spindrift up -f examples/redirector
#   dig @127.0.0.1 -p 5300 www.example.org
#   curl -iL http://127.0.0.1:8081/
#   spindrift explain 198.51.100.7
#
# Add `disabled: true` to siteRef while it runs, and clients get the fallback.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: hello
spec:
  origins:
    - directory: www
  listeners:
    - { name: http, port: 8080 }
---
apiVersion: spindrift.dev/v1alpha1
kind: Redirector
metadata:
  name: hello
spec:
  hosts: [www.example.org]
  siteRef:
    name: hello
  fallback: { url: "https://status.example.org", addresses: [192.0.2.99] }
  http: { port: 8081 }
  dns:
    port: 5300 # On a desktop, multicast DNS holds the default, 5353.
    zone: example.org
    nameservers: [ns1.example.org]
    records:
      - { name: ns1.example.org, type: A, value: 127.0.0.1 }
