# An app in each replica's own pod. It listens on loopback, so the cache is the only way to it.
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: clock
spec:
  origins:
    - url: http://127.0.0.1:3000
  replicas: 2
  # The app may purge through 127.0.0.1:8080, and that reaches the whole pool.
  purge:
    from: [127.0.0.1]
  podTemplate:
    spec:
      # An init container that always restarts is started before the cache, and stopped only after it has drained.
      initContainers:
        - name: app
          restartPolicy: Always
          image: node:24-slim
          securityContext: { runAsUser: 1000 }
          env:
            - { name: PORT, value: "3000" }
          command:
            - node
            - --eval
            - |
              http.createServer((request, response) => {
                response.setHeader("Cache-Control", "max-age=60");
                response.end(`Made at ${new Date().toISOString()}\n`);
              }).listen(process.env.PORT, "127.0.0.1");
              process.on("SIGTERM", () => process.exit());
          # The kubelet's own HTTP probes cannot reach loopback.
          startupProbe:
            exec:
              command: [node, --eval, "fetch(`http://127.0.0.1:${process.env.PORT}`)"]
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 60
          resources:
            requests: { cpu: 10m, memory: 64Mi }
            limits: { memory: 128Mi }
