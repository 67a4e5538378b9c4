#!/usr/bin/env bash
# Runs the tests under real Karpenter. Karpenter listens on all interfaces, so the tests get a network with no route out.
# It needs Linux, unshare and ip. Arguments go to the test binary.
set -euo pipefail
cd "$(dirname "$0")/../.."

# All that needs the network comes first.
hack/tool.sh etcd kube-apiserver kube-controller-manager kube-scheduler kubectl karpenter >/dev/null
go mod download
go mod download -C hack/karpenter sigs.k8s.io/karpenter
go test -vet=off -c -tags disable_grpc_modules,autoscaler -o bin/autoscaler.test ./test/autoscaler

cd test/autoscaler
exec ../../hack/without-network.sh ../../bin/autoscaler.test -test.v -test.parallel 8 -test.timeout 30m "$@"
