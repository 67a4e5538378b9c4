#!/usr/bin/env bash
# Runs the end-to-end tests on two real kubelets. It needs Linux and root, and installs Debian
# packages that are missing. Arguments go to the test binary.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ $(uname) != Linux || $EUID != 0 ]]; then
	echo "make e2e needs Linux and root" >&2
	exit 1
fi
hack/apt-install.sh containerd runc containernetworking-plugins busybox-static buildah iproute2 ffmpeg chromium
kubernetes=$(hack/tool.sh etcd kube-apiserver kube-controller-manager kube-scheduler kubectl kubelet helm weed)
DUOPOOL_E2E_CONTAINERD_2=$(hack/tool.sh containerd containerd-shim-runc-v2 ctr)
export DUOPOOL_E2E_CONTAINERD_2
# Pod Security allows image volumes from 1.33 on.
if (($("$kubernetes/kubelet" --version | cut -d. -f2) >= 33)); then
	export DUOPOOL_E2E_FEATURE_GATES=ImageVolume=true
fi

work=$(mktemp -d)
container_cgroups() { find /sys/fs/cgroup/k8s.io /sys/fs/cgroup/*/k8s.io -maxdepth 1 -type d 2>/dev/null | sort || true; }
container_cgroups >"$work/cgroups"
clean_up() {
	# Killed containers leave their empty cgroups behind.
	container_cgroups | comm -13 "$work/cgroups" - | sort -r | xargs -r rmdir 2>/dev/null || true
	rm -rf "$work"
}
trap clean_up EXIT

test/e2e/images.sh "$work" "$kubernetes"
go build -o "$work/duopool" ./cmd/duopool
go test -vet=off -c -tags disable_grpc_modules,e2e -o "$work/e2e.test" ./test/e2e

# The cluster gets a network with no route out, and ends with the test binary, which is its PID 1.
TMPDIR=$work DUOPOOL_E2E_CLI=$work/duopool DUOPOOL_E2E_IMAGES=$work/images unshare --net --mount --pid --fork --kill-child --mount-proc \
	"$work/e2e.test" -test.v -test.timeout 30m "$@"
