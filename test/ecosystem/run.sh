#!/usr/bin/env bash
# Runs the tests under real Flux, Kueue and Prometheus. Kueue listens on all interfaces, so the tests get a network with no route out.
# It needs Linux, unshare, ip and git. Arguments go to the test binary.
set -euo pipefail
cd "$(dirname "$0")/../.."

# All that needs the network comes first.
hack/tool.sh etcd kube-apiserver kube-controller-manager kube-scheduler kubectl source-controller kustomize-controller kueue prometheus promtool >/dev/null
go mod download
go mod download -C hack/flux github.com/fluxcd/source-controller github.com/fluxcd/kustomize-controller
go mod download -C hack/kueue sigs.k8s.io/kueue
go test -vet=off -c -tags disable_grpc_modules,ecosystem -o bin/ecosystem.test ./test/ecosystem

cd test/ecosystem
exec ../../hack/without-network.sh ../../bin/ecosystem.test -test.v -test.parallel 4 -test.timeout 30m "$@"
