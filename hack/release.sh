#!/usr/bin/env bash
# Builds all that is released into dist/, from a clean checkout of a tag such as v0.2.0. It publishes nothing.
# REPOSITORY is where the image will be pushed, and DOWNLOAD_URL the folder from which the archives will be served.
# It needs GNU tar and coreutils. The same tag and version of Go give the same bytes.
set -euo pipefail
cd "$(dirname "$0")/.."
fail() {
	echo "release: $*" >&2
	exit 1
}
tag=$(git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null) || fail "this commit has no tag; give it one, as with: git tag v0.2.0"
[[ -z $(git status --porcelain) ]] || fail "the checkout has changes; commit or remove them"
[[ ${REPOSITORY:-} =~ ^([a-z0-9.:-]+/)?[a-z0-9][a-z0-9._/-]*$ ]] || fail "say where the image will be, with no tag, as in: make release REPOSITORY=registry.example.com/duopool"
version=${tag#v}
export DOWNLOAD_URL=${DOWNLOAD_URL:-https://github.com/duopool/duopool/releases/download/$tag}
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
PATH=$(hack/tool.sh goreleaser syft crane helm):$PATH
export SOURCE_DATE_EPOCH PATH GORELEASER_CURRENT_TAG=$tag TZ=UTC LC_ALL=C
umask 022
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT

# pack ARCHIVE FOLDER writes an archive that depends only on the names and contents of the files.
pack() {
	(cd "$2" && tar --create --format=ustar --sort=name --owner=0 --group=0 --numeric-owner --mode=a+rX,go-w --mtime="@$SOURCE_DATE_EPOCH" -- *) >"$1"
}

build_programs() {
	goreleaser release --clean --skip=publish,announce --parallelism=1 --timeout=2h
	for arch in amd64 arm64; do
		mkdir "$work/$arch"
		cp dist/*_linux_"$arch"_*/duopool* "$work/$arch"
	done
	mv dist/krew/duopool.yaml dist/krew-duopool.yaml
	rm -r dist/*/ dist/{artifacts.json,metadata.json,config.yaml}
}

# The image is like the Dockerfile's. Crane builds one with no daemon, but only in a registry, so one runs on loopback meanwhile.
build_image() {
	crane registry serve --address 127.0.0.1:0 2>"$work/registry.log" &
	until port=$(grep -oP 'serving on port \K\d+' "$work/registry.log"); do
		kill -0 $! && sleep 0.1 || fail "crane's registry has ended: $(cat "$work/registry.log")"
	done
	local image=127.0.0.1:$port/duopool
	for arch in amd64 arm64; do
		pack "$work/$arch.tar" "$work/$arch"
		crane append --oci-empty-base --new_layer "$work/$arch.tar" --new_tag "$image:$arch"
		crane mutate "$image:$arch" --set-platform "linux/$arch" --user 65532:65532 --entrypoint /duopool-controller \
			--label org.opencontainers.image.title=Duopool --label "org.opencontainers.image.version=$version" --label org.opencontainers.image.licenses=Apache-2.0
	done
	crane index append --manifest "$image:amd64" --manifest "$image:arm64" --tag "$image:all"
	crane pull --format=oci "$image:all" "$work/layout"
	pack "dist/duopool_${version}_image.tar" "$work/layout"
}

build_chart_and_manifest() {
	cp -R --no-preserve=mode charts/duopool "$work/chart"
	sed -i -e "0,/^  repository: duopool$/s||  repository: $REPOSITORY|" -e '/^# No image is published/d' "$work/chart/values.yaml"
	find "$work/chart" -exec touch --date="@$SOURCE_DATE_EPOCH" {} +
	helm package "$work/chart" --version "$version" --app-version "$version" --destination dist
	# The second scheduler is left out, because its image depends on the cluster's version.
	{
		cat config/default/namespace.yaml
		helm template duopool "dist/duopool-$version.tgz" --namespace duopool-system --no-hooks --set scheduler.enabled=false |
			grep -v -e '^# Source:' -e 'app.kubernetes.io/managed-by:'
	} >dist/install.yaml
}

# Syft gives each document a random serial number and the time. Both are optional, and are removed.
build_sbom() {
	(cd "$work/amd64" && SYFT_CHECK_FOR_APP_UPDATE=false SYFT_FILE_METADATA_SELECTION=none \
		syft scan --quiet dir:. --source-name duopool --source-version "$version" --output cyclonedx-json) |
		sed -E 's/"(serialNumber|timestamp)":"[^"]*",//g' >"dist/duopool_${version}_sbom.cdx.json"
}

build_programs
build_image >/dev/null
build_chart_and_manifest
build_sbom
(cd dist && sha256sum -- * >"$work/checksums.txt")
cp "$work/checksums.txt" dist/
cat dist/checksums.txt
