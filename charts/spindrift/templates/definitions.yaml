{{- /* Templates, not a crds/ folder, which Helm never upgrades. Each is annotated so that an uninstall keeps it. */}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "definitions/*.yaml" }}
---
{{ $.Files.Get $path }}
{{- end }}
{{- end }}
