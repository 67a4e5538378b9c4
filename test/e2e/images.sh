#!/usr/bin/env bash
# Builds every image that the tests need into WORK/images, with no registry.
# Usage: images.sh WORK KUBERNETES_BINARIES
set -euo pipefail
work=$1 kubernetes=$2
mkdir -p "$work/images"
buildah() { command buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }

# image NAME FOLDER CONFIG_FLAGS...
image() {
	local container
	container=$(buildah from scratch)
	buildah copy -q "$container" "$2" / >/dev/null
	buildah config "${@:3}" "$container"
	buildah commit -q --rm "$container" "$1" >/dev/null
}
export_image() { buildah push -q "$1" "docker-archive:$work/images/${1//[\/:]/_}.tar:$1"; }

mkdir -p "$work"/busybox/{bin,tmp} "$work/scheduler/usr/local/bin"
cp "$(command -v busybox)" "$work/busybox/bin/"
for applet in $(busybox --list); do
	[[ $applet == busybox ]] || ln -s busybox "$work/busybox/bin/$applet"
done
image docker.io/library/busybox:1.37 "$work/busybox" --env PATH=/bin --cmd sh
image localhost/entrypoint:e2e "$work/busybox" --env PATH=/bin --entrypoint '["sh", "-ec"]'
image localhost/pause:e2e "$work/busybox" --entrypoint '["/bin/sleep", "2147483647"]'

cp -a "$work/busybox" "$work/ffmpeg"
# shellcheck disable=SC2046
cp -L --parents /usr/bin/ffmpeg $(ldd /usr/bin/ffmpeg | grep -o '/[^ ]*') "$work/ffmpeg"
image localhost/ffmpeg:e2e "$work/ffmpeg" --env PATH=/bin:/usr/bin --env "LD_LIBRARY_PATH=$(ldd /usr/bin/ffmpeg | grep -o '/[^ ]*/' | sort -u | paste -sd:)"

# It has the name and the layout that the chart expects for this cluster's version.
scheduler=registry.k8s.io/kube-scheduler:$("$kubernetes/kube-scheduler" --version | cut -d' ' -f2)
cp "$kubernetes/kube-scheduler" "$work/scheduler/usr/local/bin/"
# conda-forge's build needs the dynamic loader, which ldd lists for the shell but not for that build.
# shellcheck disable=SC2046
cp -L --parents $(ldd /bin/sh | grep -o '/[^ ]*') "$work/scheduler"
image "$scheduler" "$work/scheduler" --env PATH=/usr/local/bin

# The builder borrows this machine's Go, modules and build cache. ARCH=arm64 cross-builds, for which
# buildah 1.28 must be told its own platform.
go mod download
image localhost/builder:e2e "$work/busybox" --env PATH=/bin:/go/bin --env GOROOT=/go --env GOMODCACHE=/modules \
	--env GOCACHE=/cache --env GOPROXY=off --env GOTOOLCHAIN=local --env GOPATH=/tmp/gopath --env "GOFLAGS=$(go env GOFLAGS)"
buildah build -q --isolation chroot --pull-never --format docker --build-arg BUILDER_IMAGE=localhost/builder:e2e --build-arg VERSION=e2e \
	--platform "linux/${ARCH:-$(go env GOARCH)}" --build-arg "BUILDPLATFORM=linux/$(go env GOARCH)" \
	-v "$(go env GOROOT):/go:ro" -v "$(go env GOMODCACHE):/modules" -v "$(go env GOCACHE):/cache" -t localhost/duopool:e2e .

for name in docker.io/library/busybox:1.37 localhost/{pause,entrypoint,ffmpeg}:e2e "$scheduler" localhost/duopool:e2e; do
	export_image "$name"
done
