#!/bin/sh
# Copies the generated CRDs and role into the chart and the CLI, and renders the chart for kustomize users.
set -eu
cd "$(dirname "$0")/.."
helm=$(hack/tool.sh helm)/helm

mkdir -p charts/duopool/files/crds
cp config/crd/duopool.io_*.yaml charts/duopool/files/crds/
cp config/crd/duopool.io_workflows.yaml config/crd/duopool.io_cronworkflows.yaml config/crd/duopool.io_durationhistories.yaml internal/spec/editorschema/crds/
cp config/rbac/role.yaml charts/duopool/files/role.yaml
cp config/rbac/role.yaml internal/client/doctor/role.yaml

# The runner's image comes from an annotation, which kustomize's `images` can rewrite as it cannot an argument.
image=duopool:$(sed -n 's/^appVersion: *"\{0,1\}\([^"]*\).*/\1/p' charts/duopool/Chart.yaml)
# shellcheck disable=SC2016
rendered=$("$helm" template duopool charts/duopool --namespace duopool-system --no-hooks \
	--set crds.install=false,scheduler.enabled=false --set-literal 'controller.runnerImage=$(RUNNER_IMAGE)' \
	--set-literal "controller.podAnnotations.runner-image=$image")
{
	echo "# Code generated from charts/duopool by make generate. DO NOT EDIT."
	echo "$rendered" | grep -v -e '^# Source:' -e 'app.kubernetes.io/managed-by:' -e '^$'
} >config/default/duopool.yaml

{
	echo "# Code generated from the Lua files beside it by make generate. DO NOT EDIT."
	echo "# A patch of Argo CD's ConfigMap argocd-cm."
	echo "data:"
	echo "  resource.customizations.health.duopool.io_Workflow: |"
	sed '/./s/^/    /' config/argocd/health.lua
	echo "  resource.customizations.health.duopool.io_CronWorkflow: |"
	sed '/./s/^/    /' config/argocd/cron-health.lua
} >config/argocd/argocd-cm.patch.yaml
