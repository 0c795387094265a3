{{- define "spindrift.operator" -}}
{{ ternary .Release.Name (printf "%s-spindrift" .Release.Name) (contains "spindrift" .Release.Name) | trunc 54 | trimSuffix "-" }}-operator
{{- end }}

{{- define "spindrift.selector" -}}
app.kubernetes.io/name: spindrift
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "spindrift.labels" -}}
{{ include "spindrift.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "spindrift.metadata" -}}
name: {{ include "spindrift.operator" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "spindrift.labels" . | nindent 2 }}
{{- end }}

{{- define "spindrift.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{ .Values.image.repository }}:{{ if kindIs "string" $tag }}{{ $tag }}{{ else }}{{ int64 $tag }}{{ end }}
{{- end }}
