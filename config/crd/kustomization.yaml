apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - duopool.io_workflows.yaml
  - duopool.io_workflowtemplates.yaml
  - duopool.io_cronworkflows.yaml
  - duopool.io_backfills.yaml
  - duopool.io_workflowslices.yaml
  - duopool.io_durationhistories.yaml
  - duopool.io_sharedpools.yaml
  - duopool.io_workflowrecords.yaml
  - duopool.io_dailyusages.yaml
  - duopool.io_locktables.yaml
  - duopool.io_cacheshards.yaml
  - duopool.io_clusterworkflowtemplates.yaml
