# Code generated from hack/kustomize by make generate. DO NOT EDIT.
images:
- group: duopool.io
  path: spec/tasks/image
- group: duopool.io
  path: spec/finally/image
- group: duopool.io
  path: spec/graphs/tasks/image
- group: duopool.io
  path: spec/workflowSpec/tasks/image
- group: duopool.io
  path: spec/workflowSpec/finally/image
- group: duopool.io
  path: spec/workflowSpec/graphs/tasks/image
nameReference:
- fieldSpecs:
  - group: duopool.io
    path: spec/from
  - group: duopool.io
    path: spec/workflowSpec/from
  - group: duopool.io
    path: spec/tasks/uses/template
  - group: duopool.io
    path: spec/finally/uses/template
  - group: duopool.io
    path: spec/graphs/tasks/uses/template
  - group: duopool.io
    path: spec/workflowSpec/tasks/uses/template
  - group: duopool.io
    path: spec/workflowSpec/finally/uses/template
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/uses/template
  group: duopool.io
  kind: WorkflowTemplate
- fieldSpecs:
  - group: duopool.io
    path: spec/tasks/uses/template
  - group: duopool.io
    path: spec/finally/uses/template
  - group: duopool.io
    path: spec/graphs/tasks/uses/template
  - group: duopool.io
    path: spec/workflowSpec/tasks/uses/template
  - group: duopool.io
    path: spec/workflowSpec/finally/uses/template
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/uses/template
  group: duopool.io
  kind: ClusterWorkflowTemplate
- fieldSpecs:
  - group: duopool.io
    path: spec/history
  - group: duopool.io
    path: spec/workflowSpec/history
  group: duopool.io
  kind: DurationHistory
- fieldSpecs:
  - group: duopool.io
    path: spec/cronWorkflow
  group: duopool.io
  kind: CronWorkflow
- fieldSpecs:
  - group: duopool.io
    path: spec/templates/pod/spec/serviceAccountName
  - group: duopool.io
    path: spec/templates/onA/spec/serviceAccountName
  - group: duopool.io
    path: spec/templates/onB/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/serviceAccountName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/serviceAccountName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/serviceAccountName
  kind: ServiceAccount
  version: v1
- fieldSpecs:
  - group: duopool.io
    path: spec/templates/pod/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/templates/onA/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/templates/onB/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/pools/a/store/volume/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/pools/b/store/volume/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/volume/persistentVolumeClaim/claimName
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/volume/persistentVolumeClaim/claimName
  kind: PersistentVolumeClaim
  version: v1
- fieldSpecs:
  - group: duopool.io
    path: spec/templates/pod/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/tasks/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/finally/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/env/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/http/headers/valueFrom/configMapKeyRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/configMapRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/templates/pod/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/templates/onA/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/templates/onA/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/templates/onB/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/templates/onB/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/configMap/name
  - group: duopool.io
    path: spec/pools/a/store/volume/configMap/name
  - group: duopool.io
    path: spec/pools/a/store/volume/projected/sources/configMap/name
  - group: duopool.io
    path: spec/pools/b/store/volume/configMap/name
  - group: duopool.io
    path: spec/pools/b/store/volume/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/volume/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/volume/projected/sources/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/volume/configMap/name
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/volume/projected/sources/configMap/name
  kind: ConfigMap
  version: v1
- fieldSpecs:
  - group: duopool.io
    path: spec/templates/pod/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/tasks/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/finally/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/graphs/tasks/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/env/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/http/headers/valueFrom/secretKeyRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/onA/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/onB/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/containers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/initContainers/envFrom/secretRef/name
  - group: duopool.io
    path: spec/templates/pod/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/templates/pod/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/templates/onA/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/templates/onA/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/templates/onB/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/templates/onB/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/volumes/projected/sources/secret/name
  - group: duopool.io
    path: spec/pools/a/store/volume/secret/secretName
  - group: duopool.io
    path: spec/pools/a/store/volume/projected/sources/secret/name
  - group: duopool.io
    path: spec/pools/b/store/volume/secret/secretName
  - group: duopool.io
    path: spec/pools/b/store/volume/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/volume/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/volume/projected/sources/secret/name
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/volume/secret/secretName
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/volume/projected/sources/secret/name
  - group: duopool.io
    path: spec/templates/pod/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/templates/onA/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/templates/onB/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/imagePullSecrets/name
  - group: duopool.io
    path: spec/pools/a/store/secretName
  - group: duopool.io
    path: spec/pools/b/store/secretName
  - group: duopool.io
    path: spec/workflowSpec/pools/a/store/secretName
  - group: duopool.io
    path: spec/workflowSpec/pools/b/store/secretName
  - group: duopool.io
    path: spec/tasks/produces/secretName
  - group: duopool.io
    path: spec/tasks/consumes/secretName
  - group: duopool.io
    path: spec/finally/produces/secretName
  - group: duopool.io
    path: spec/finally/consumes/secretName
  - group: duopool.io
    path: spec/graphs/tasks/produces/secretName
  - group: duopool.io
    path: spec/graphs/tasks/consumes/secretName
  - group: duopool.io
    path: spec/workflowSpec/tasks/produces/secretName
  - group: duopool.io
    path: spec/workflowSpec/tasks/consumes/secretName
  - group: duopool.io
    path: spec/workflowSpec/finally/produces/secretName
  - group: duopool.io
    path: spec/workflowSpec/finally/consumes/secretName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/produces/secretName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/consumes/secretName
  kind: Secret
  version: v1
- fieldSpecs:
  - group: duopool.io
    path: spec/templates/pod/spec/priorityClassName
  - group: duopool.io
    path: spec/templates/onA/spec/priorityClassName
  - group: duopool.io
    path: spec/templates/onB/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/templates/pod/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/templates/onA/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/templates/onB/spec/priorityClassName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/finally/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/template/spec/priorityClassName
  - group: duopool.io
    path: spec/workflowSpec/graphs/tasks/object/manifest/spec/replicatedJobs/template/spec/template/spec/priorityClassName
  group: scheduling.k8s.io
  kind: PriorityClass
  version: v1
