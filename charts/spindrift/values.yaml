# The one image, for the operator and the sidecars alike. None is published: build it from the Dockerfile.
image:
  repository: spindrift
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets. Each must exist in the operator's namespace and in every namespace that has a site.
  pullSecrets: []

# The namespaces to serve. Empty: the whole cluster. With a list, the operator has no rights outside it.
watchNamespaces: []

crds:
  # Turn off where the definitions are installed some other way, as for a second release in one cluster.
  install: true

rbac:
  # Lets the built-in view, edit and admin roles cover Spindrift's resources.
  aggregate: true

operator:
  # One leads and the others stand by.
  replicas: 2
  logLevel: info
  resources:
    requests: { cpu: 50m, memory: 192Mi }
    limits: { memory: 512Mi }
  podLabels: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

networkPolicy:
  # Gives the operator and each site a NetworkPolicy: listeners are open, and the peer port is open to the pool alone.
  enabled: false
  # NetworkPolicy peers that may reach the admin listeners besides the operator, such as your Prometheus.
  adminFrom: []

monitoring:
  # These two need the Prometheus Operator's definitions.
  podMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }
