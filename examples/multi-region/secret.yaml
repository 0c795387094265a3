# For trying it out. Make real ones with `openssl rand -hex 32`, and give each remote's cluster only its own.
apiVersion: v1
kind: Secret
metadata:
  name: links
stringData:
  tokyo: example-secret-of-tokyo
  paris: example-secret-of-paris
  vault: example-secret-of-vault
