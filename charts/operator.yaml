# Generated from the chart. Do not edit.
apiVersion: v1
kind: Namespace
metadata:
  name: spindrift-system
---
# Source: spindrift/templates/operator.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: spindrift-operator
  namespace: "spindrift-system"
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: spindrift
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: "spindrift"

---
# Source: spindrift/templates/rights.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: spindrift-operator
  namespace: "spindrift-system"
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"

---
# Source: spindrift/templates/rights.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spindrift-operator
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [spindrift.dev]
    resources: [cachesites, redirectors, replicapolicies]
    verbs: [list, watch]
  - apiGroups: [spindrift.dev]
    resources: [cachesites/status, redirectors/status, replicapolicies/status]
    verbs: [patch]
  # Asked of whoever sets blockOwnerDeletion in an owner reference.
  - apiGroups: [spindrift.dev]
    resources: [cachesites/finalizers, redirectors/finalizers]
    verbs: [update]
  - apiGroups: [""]
    resources: [configmaps, secrets, serviceaccounts, services]
    verbs: [get, list, watch, create, patch]
  # A Backup's volume. It is deleted when the site stops being one.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [list, watch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # Held only so that it can be granted to a site's replicas.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]

---
# Source: spindrift/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spindrift-view
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [spindrift.dev]
    resources:
      - cachesites
      - cachesites/scale
      - cachesites/status
      - redirectors
      - redirectors/scale
      - redirectors/status
      - replicapolicies
      - replicapolicies/status
    verbs: [get, list, watch]

---
# Source: spindrift/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spindrift-edit
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [spindrift.dev]
    resources: [cachesites, redirectors, replicapolicies]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [spindrift.dev]
    resources: [cachesites/scale, redirectors/scale]
    verbs: [get, update, patch]

---
# Source: spindrift/templates/rights.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: spindrift-operator
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: spindrift-operator }
subjects:
  - { kind: ServiceAccount, name: spindrift-operator, namespace: "spindrift-system" }

---
# Source: spindrift/templates/rights.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: spindrift-operator-lease
  namespace: "spindrift-system"
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [spindrift-operator]
    verbs: [get, update]

---
# Source: spindrift/templates/rights.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: spindrift-operator-lease
  namespace: "spindrift-system"
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: spindrift-operator-lease }
subjects:
  - { kind: ServiceAccount, name: spindrift-operator, namespace: "spindrift-system" }

---
# Source: spindrift/templates/operator.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spindrift-operator
  namespace: "spindrift-system"
  labels:
    app.kubernetes.io/name: spindrift
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "spindrift"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: spindrift
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: "spindrift"
  template:
    metadata:
      labels:
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: spindrift
        app.kubernetes.io/name: spindrift
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: spindrift-operator
      enableServiceLinks: false
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: spindrift
              app.kubernetes.io/component: operator
              app.kubernetes.io/instance: "spindrift"
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: operator
          image: "spindrift:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - "--image=spindrift:0.1.0"
            - --image-pull-policy=IfNotPresent
            - --log-level=info
          ports:
            - { name: admin, containerPort: 9090 }
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 192Mi
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          terminationMessagePolicy: FallbackToLogsOnError
