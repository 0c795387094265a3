{{- if .Values.rbac.aggregate }}
{{- $prefix := include "spindrift.operator" . | trimSuffix "-operator" }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $prefix }}-view
  labels: {{- include "spindrift.labels" . | nindent 4 }}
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
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $prefix }}-edit
  labels: {{- include "spindrift.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [spindrift.dev]
    resources: [cachesites, redirectors, replicapolicies]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [spindrift.dev]
    resources: [cachesites/scale, redirectors/scale]
    verbs: [get, update, patch]
{{- end }}
