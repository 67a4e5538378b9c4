#!/usr/bin/env bash
# Builds a release of the last commit in two clones, and compares the two. It then installs the CLI with krew, and the rest from a local
# registry on real kubelets. It needs what `make e2e` needs.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
version=0.0.0-test

# release FOLDER UMASK TIME_ZONE
release() (
	umask "$2"
	git clone --quiet --no-tags . "$work/$1"
	git -C "$work/$1" tag "v$version"
	TZ=$3 make -C "$work/$1" release REPOSITORY=localhost:5000/duopool
)
release first 022 UTC
release another/folder 077 Asia/Tokyo
dist=$work/first/dist
diff "$dist/checksums.txt" "$work/another/folder/dist/checksums.txt"
(cd "$dist" && sha256sum --check --quiet checksums.txt)
grep -q '"name":"k8s.io/client-go"' "$dist/duopool_${version}_sbom.cdx.json"

export KREW_ROOT=$work/krew KREW_NO_UPGRADE_CHECK=1
PATH=$KREW_ROOT/bin:$(hack/tool.sh krew kubectl crane):$PATH
hack/without-network.sh krew install --manifest "$dist/krew-duopool.yaml" --archive "$dist/duopool_${version}_linux_$(go env GOARCH).tar.gz"
[[ $(kubectl duopool version) == "$version" ]]

DUOPOOL_E2E_RELEASE=$dist test/e2e/run.sh -test.run TestInstallingARelease
