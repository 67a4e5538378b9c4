#!/bin/sh
# Builds the named tools from their pinned Go modules, once, and prints the folder that holds them.
# The folder is in the user's cache and keyed by version, so every clone shares it.
#
#   hack/tool.sh etcd kube-apiserver    # all names in one call must come from one module
set -eu

hack=$(cd "$(dirname "$0")" && pwd)
case $(uname) in
Darwin) cache=${DUOPOOL_CACHE:-$HOME/Library/Caches/duopool} ;;
*) cache=${DUOPOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/duopool} ;;
esac

pinned() { awk -v m="$1" '$1 == m { print $2; exit } $2 == m { print $3; exit }' "$hack/$module/go.mod"; }

describe() {
	ldflags="-s -w"
	case $1 in
	etcd | kube*)
		module=kubernetes
		version=$(pinned k8s.io/kubernetes)
		package=k8s.io/kubernetes/cmd/$1
		[ "$1" != etcd ] || package=go.etcd.io/etcd/server/v3
		minor=$(echo "$version" | cut -d. -f2)
		# Without these the server calls itself v0.0.0.
		for p in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
			ldflags="$ldflags -X $p.gitVersion=$version -X $p.gitMajor=1 -X $p.gitMinor=$minor"
		done
		;;
	helm)
		module=helm package=helm.sh/helm/v4/cmd/helm
		version=$(pinned helm.sh/helm/v4)
		;;
	controller-gen)
		module=controller-gen package=sigs.k8s.io/controller-tools/cmd/controller-gen
		version=$(pinned sigs.k8s.io/controller-tools)
		;;
	apidiff)
		module=controller-gen package=golang.org/x/exp/cmd/apidiff
		version=$(pinned sigs.k8s.io/controller-tools)
		;;
	weed)
		module=seaweedfs package=github.com/seaweedfs/seaweedfs/weed
		version=$(pinned github.com/seaweedfs/seaweedfs)
		;;
	golangci-lint)
		module=golangci-lint package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint
		version=$(pinned github.com/golangci/golangci-lint/v2)
		;;
	*)
		echo "tool.sh: unknown tool $1" >&2
		exit 2
		;;
	esac
	dir=$cache/$module-$version
}

count=0
for name in "$@"; do
	count=$((count + 1))
	describe "$name"
	[ ! -x "$dir/$name" ] || continue
	echo "[$count/$#] building $name into $dir (once; this can take minutes)" >&2
	mkdir -p "$dir"
	started=$(date +%s)
	# GOGC trades memory for a faster compiler. The rename keeps an interrupted build from looking finished.
	GOGC=400 CGO_ENABLED=0 GOWORK=off go build -C "$hack/$module" -trimpath -gcflags all=-dwarf=false -ldflags "$ldflags" -o "$dir/$name.$$" "$package"
	mv "$dir/$name.$$" "$dir/$name"
	echo "[$count/$#] built $name in $(($(date +%s) - started)) s" >&2
done
echo "$dir"
