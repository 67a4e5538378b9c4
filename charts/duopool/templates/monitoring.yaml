{{- $labels := include "duopool.labels" (list . "controller") | fromYaml }}
{{- if and .Values.metrics.enabled (dig "prometheusRule" "enabled" false .Values.metrics) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "duopool.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge dict $labels (default dict .Values.metrics.prometheusRule.labels) | toYaml | nindent 4 }}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if and .Values.metrics.enabled (dig "dashboard" "enabled" false .Values.metrics) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "duopool.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge dict $labels (default dict .Values.metrics.dashboard.labels) (dict "grafana_dashboard" "1") | toYaml | nindent 4 }}
data:
  duopool.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
