{{- $self := list . "controller" }}
{{- $values := .Values.controller }}
{{- $runnerImage := default (include "duopool.imageName" (list .Values.image .Chart.AppVersion)) $values.runnerImage }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "duopool.name" . }}-controller
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
spec:
  replicas: {{ $values.replicas }}
  selector:
    matchLabels: {{- include "duopool.selector" $self | nindent 6 }}
  template:
    metadata:
      labels: {{- include "duopool.labels" $self | nindent 8 }}
      annotations: {{- merge (dict "checksum/pools" (include "duopool.pools" . | sha256sum)) $values.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "duopool.name" . }}-controller
      {{- include "duopool.podSpec" (list . $values) | nindent 6 }}
      {{- include "duopool.spread" $self | nindent 6 }}
      containers:
        - name: controller
          {{- include "duopool.image" (list .Values.image .Chart.AppVersion) | nindent 10 }}
          command: [/duopool-controller]
          args:
            - --leader-elect
            - --pools=/etc/duopool/pools.yaml
            - {{ printf "--runner-image=%s" $runnerImage | quote }}
            {{- if $values.runnerFromImageVolume }}
            - --runner-from-image-volume
            {{- end }}
            - --max-solver-time={{ $values.maxSolverTime }}
            {{- if include "duopool.autoscaled" . }}
            - --placeholder-priority-class={{ include "duopool.name" . }}-placeholder
            {{- end }}
            {{- if $values.keepLogs }}
            {{- if not (or (dig "a" "store" "" .Values.pools) (dig "b" "store" "" .Values.pools)) }}{{ fail "controller.keepLogs needs a store; set pools.a.store" }}{{ end }}
            - --keep-logs
            {{- end }}
            {{- if not (kindIs "invalid" $values.maxFinishedPods) }}
            - --max-finished-pods={{ int $values.maxFinishedPods }}
            {{- end }}
            {{- with .Values.records }}
            - --keep-records={{ .keep }}
            {{- with .labels }}
            - --record-labels={{ join "," . }}
            {{- end }}
            {{- end }}
            - --object-kinds={{ include "duopool.objectKinds" . }}
            {{- with .Values.cache }}
            - --cache-max-age={{ .maxAge }}
            - --cache-max-size={{ .maxSize }}
            {{- end }}
            - --health-probe-bind-address=:8081
            {{- if .Values.metrics.enabled }}
            - --metrics-bind-address=:{{ .Values.metrics.port }}
            {{- end }}
            {{- with ternary .Values.scheduler.name $values.schedulerName .Values.scheduler.enabled }}
            - {{ printf "--scheduler-name=%s" . | quote }}
            {{- end }}
            {{- with .Values.namespaces }}
            - --namespaces={{ join "," . }}
            {{- end }}
          ports:
            - {name: health, containerPort: 8081}
            {{- if .Values.metrics.enabled }}
            - {name: metrics, containerPort: {{ .Values.metrics.port }}}
            {{- end }}
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml $values.resources | nindent 12 }}
          {{- include "duopool.containerSecurity" . | nindent 10 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: pools, mountPath: /etc/duopool, readOnly: true}
      volumes:
        - name: pools
          configMap: {name: {{ include "duopool.name" . }}-pools}
