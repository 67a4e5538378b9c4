#!/usr/bin/env bash
# Runs one node, a containerd and a kubelet, in the mount and UTS namespaces that it is started in.
# Usage: node.sh NAME NUMBER KUBELET CLIENT_CA KUBELET_FLAGS...
set -euo pipefail
name=$1 number=$2 kubelet=$3 client_ca=$4
address=10.0.0.$number

# The node of pool A has containerd 2, and the other keeps Debian's, so that both are tested.
[[ $name != cpu ]] || PATH=$DUOPOOL_E2E_CONTAINERD_2:$PATH

hostname "$name"
ip address add "$address/32" dev lo
for dir in /run /var/lib /var/log; do
	mount -t tmpfs tmpfs $dir
	mount --make-shared $dir
done
mkdir /run/small
mount -t tmpfs -o size=1m tmpfs /run/small
# A kubelet writes these, and the machine's own must stay as they are.
for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops} kernel/keys/root_{maxkeys,maxbytes}; do
	cat "/proc/sys/$setting" >"/run/${setting//\//_}"
	mount --bind "/run/${setting//\//_}" "/proc/sys/$setting"
done

mkdir /run/cni
cat >/run/cni/10-pods.conflist <<END
{"cniVersion": "0.4.0", "name": "pods", "plugins": [
  {"type": "ptp", "ipam": {"type": "host-local", "subnet": "10.244.$number.0/24", "routes": [{"dst": "10.96.0.1/32"}]}}
]}
END
cat >/run/containerd.toml <<END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
  sandbox_image = "localhost/pause:e2e"
  restrict_oom_score_adj = true
  disable_apparmor = true
  [plugins."io.containerd.grpc.v1.cri".cni]
    bin_dir = "/usr/lib/cni"
    conf_dir = "/run/cni"
END
containerd --config /run/containerd.toml --log-level warn &
until [[ -S /run/containerd/containerd.sock ]]; do sleep 0.1; done
for archive in "$DUOPOOL_E2E_IMAGES"/*.tar; do
	ctr -n k8s.io images import "$archive"
done

cat >/run/kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: $address
authentication: {anonymous: {enabled: false}, webhook: {enabled: false}, x509: {clientCAFile: "$client_ca"}}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /run/volume-plugins
failCgroupV1: false
failSwapOn: false
cgroupsPerQOS: false
enforceNodeAllocatable: []
oomScoreAdj: 0
makeIPTablesUtilChains: false
resolvConf: ""
healthzPort: 0
volumeStatsAggPeriod: 2s
imageGCHighThresholdPercent: 100
evictionHard: {nodefs.available: 0%, imagefs.available: 0%}
END
exec "$kubelet" --config /run/kubelet.yaml --node-ip "$address" --hostname-override "$name" "${@:5}"
