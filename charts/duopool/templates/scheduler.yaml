{{- define "duopool.schedulerConfig" -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection: {qps: 200, burst: 400}
leaderElection:
  leaderElect: true
  resourceName: {{ include "duopool.name" . }}-scheduler
  resourceNamespace: {{ .Release.Namespace | quote }}
# The scheduler would otherwise score only some of a large pool, and miss the nodes that the extender prefers.
percentageOfNodesToScore: 100
profiles:
  - schedulerName: {{ .Values.scheduler.name | quote }}
extenders:
  - urlPrefix: http://127.0.0.1:8888
    filterVerb: filter
    prioritizeVerb: prioritize
    preemptVerb: preempt
    # Enough to outweigh the default plugins, which spread pods out.
    weight: 10
    nodeCacheCapable: true
    httpTimeout: 5s
    # While the extender is down, affinity alone keeps pods on their pools.
    ignorable: true
{{- end }}
{{- if .Values.scheduler.enabled }}
{{- $self := list . "scheduler" }}
{{- $values := .Values.scheduler }}
{{- $name := printf "%s-scheduler" (include "duopool.name" .) }}
{{- $config := include "duopool.schedulerConfig" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
data:
  scheduler.yaml: |
    {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
spec:
  replicas: {{ $values.replicas }}
  selector:
    matchLabels: {{- include "duopool.selector" $self | nindent 6 }}
  template:
    metadata:
      labels: {{- include "duopool.labels" $self | nindent 8 }}
      annotations: {{- merge (dict "checksum/config" (print $config (include "duopool.pools" .) | sha256sum)) $values.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "duopool.podSpec" (list . $values) | nindent 6 }}
      {{- include "duopool.spread" $self | nindent 6 }}
      containers:
        - name: scheduler
          {{- /* Managed clusters add a suffix, as in v1.31.2-eks-7f9249a, that no image has, and Argo CD may leave out the patch. */}}
          {{- $version := semver (regexFind "[0-9]+(\\.[0-9]+){1,2}" .Capabilities.KubeVersion.Version) }}
          {{- include "duopool.image" (list $values.image (printf "v%d.%d.%d" $version.Major $version.Minor $version.Patch)) | nindent 10 }}
          command: [/usr/local/bin/kube-scheduler]
          args:
            - --config=/etc/scheduler/scheduler.yaml
            # The lookup would need a role in kube-system, and serves only client certificates.
            - --authentication-skip-lookup
          ports:
            - {name: https, containerPort: 10259}
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml $values.resources | nindent 12 }}
          {{- include "duopool.containerSecurity" . | nindent 10 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/scheduler, readOnly: true}
        - name: extender
          {{- include "duopool.image" (list .Values.image .Chart.AppVersion) | nindent 10 }}
          command: [/duopool-extender]
          args: [--pools=/etc/duopool/pools.yaml]
          livenessProbe:
            exec: {command: [/duopool-extender, --probe]}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml $values.extenderResources | nindent 12 }}
          {{- include "duopool.containerSecurity" . | nindent 10 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: pools, mountPath: /etc/duopool, readOnly: true}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: pools
          configMap: {name: {{ include "duopool.name" . }}-pools}
{{- end }}
