#!/bin/sh
# Finds or makes the named programs, says where each came from, and prints a folder that holds them all.
#
#   KUBERNETES_VERSION=1.30 hack/tool.sh etcd kube-apiserver helm
#
# Each program comes from the first of these that has it:
#   1. the folder $DUOPOOL_TOOLS, or envtest's $KUBEBUILDER_ASSETS;
#   2. conda-forge's pinned build, if micromamba is installed;
#   3. a build from the pinned Go module in hack/.
# What is installed or built is kept in the user's cache, by version, so every clone shares it.
set -eu

# The oldest is the oldest that the chart claims. The newest is the default where micromamba is installed.
conda_kubernetes_versions="1.30.3 1.31.4 1.32.3 1.33.4 1.34.3"

hack=$(cd "$(dirname "$0")" && pwd)
case $(uname) in
Darwin) cache=${DUOPOOL_CACHE:-$HOME/Library/Caches/duopool} ;;
*) cache=${DUOPOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/duopool} ;;
esac

say() { echo "$*" >&2; }
fail() {
	say "tool.sh: $*"
	exit 1
}
installed() { command -v "$1" >/dev/null; }
pinned() { awk -v m="$2" '$1 == m && NF > 1 { print $2; exit } $1 == "require" && $2 == m { print $3; exit }' "$hack/$1/go.mod"; }
minor_of() { echo "${1#v}" | cut -d. -f1,2; }

version_of() {
	case $1 in
	*/kubectl) "$1" version --client ;;
	*/helm | */weed) "$1" version ;;
	*) "$1" --version ;;
	esac 2>/dev/null | grep -Eo '[0-9]+\.[0-9]+(\.[0-9]+)?' | head -n 1
}

# describe NAME says where a program can come from. It sets conda (a package and its version), and
# module, package and version for a build from source. Either source may be empty.
describe() {
	conda='' module='' tags='' ldflags="-s -w"
	case $1 in
	etcd | kube-apiserver | kube-controller-manager | kube-scheduler | kubectl | kubelet) describe_kubernetes "$1" ;;
	helm)
		conda=kubernetes-helm=4.2.0 module=helm package=helm.sh/helm/v4/cmd/helm
		version=$(pinned $module helm.sh/helm/v4)
		;;
	weed)
		conda=seaweedfs=4.18 module=seaweedfs package=github.com/seaweedfs/seaweedfs/weed
		version=$(pinned $module github.com/seaweedfs/seaweedfs)
		;;
	golangci-lint)
		conda=golangci-lint=2.12.2 module=golangci-lint package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint
		version=$(pinned $module github.com/golangci/golangci-lint/v2)
		;;
	controller-gen)
		module=controller-gen package=sigs.k8s.io/controller-tools/cmd/controller-gen
		version=$(pinned $module sigs.k8s.io/controller-tools)
		;;
	crd-ref-docs)
		module=crd-ref-docs package=github.com/elastic/crd-ref-docs
		version=$(pinned $module $package)
		;;
	apidiff)
		module=controller-gen package=golang.org/x/exp/cmd/apidiff
		version=$(pinned $module golang.org/x/exp)
		;;
	karpenter)
		module=karpenter package=sigs.k8s.io/karpenter/kwok
		version=$(pinned $module sigs.k8s.io/karpenter)
		;;
	jobset)
		module=jobset package=sigs.k8s.io/jobset
		version=$(pinned $module $package)
		;;
	source-controller | kustomize-controller)
		module=flux package=github.com/fluxcd/$1
		version=$(pinned $module "$package")
		;;
	kueue)
		module=kueue package=sigs.k8s.io/kueue/cmd/kueue
		version=$(pinned $module sigs.k8s.io/kueue)
		;;
	krew)
		module=krew package=sigs.k8s.io/krew/cmd/krew
		version=$(pinned $module sigs.k8s.io/krew)
		;;
	prometheus | promtool)
		# conda-forge's build is old, and lacks promtool. The tag leaves out the clouds' service discovery.
		module=prometheus package=github.com/prometheus/prometheus/cmd/$1 tags=remove_all_sd
		version=$(pinned $module github.com/prometheus/prometheus)
		;;
	goreleaser) conda=goreleaser=2.11.2 ;;
	syft) conda=syft=1.44.0 ;;
	crane) conda=crane=0.21.6 ;;
	containerd | containerd-shim-runc-v2 | ctr)
		module=containerd package=github.com/containerd/containerd/v2/cmd/$1
		version=$(pinned $module github.com/containerd/containerd/v2)
		;;
	tsc) conda=typescript=5.9.3 ;;
	*) fail "unknown program $1" ;;
	esac
}

describe_kubernetes() {
	for release in $conda_kubernetes_versions; do
		[ -z "$kubernetes" ] || [ "$(minor_of "$release")" = "$kubernetes" ] || continue
		case $1 in
		etcd) conda=etcd=3.4.16 ;;
		kubectl) conda=kubernetes-client=$release ;;
		kubelet) conda=kubernetes-node=$release ;;
		*) conda=kubernetes-server=$release ;;
		esac
	done
	version=$(pinned kubernetes k8s.io/kubernetes)
	[ -z "$kubernetes" ] || [ "$(minor_of "$version")" = "$kubernetes" ] || return 0
	module=kubernetes package=k8s.io/kubernetes/cmd/$1
	[ "$1" != etcd ] || package=go.etcd.io/etcd/server/v3
	# Without these flags the server calls itself v0.0.0.
	for p in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
		ldflags="$ldflags -X $p.gitVersion=$version -X $p.gitMajor=1 -X $p.gitMinor=$(echo "$version" | cut -d. -f2)"
	done
}

# Each from_ function sets path and origin, or fails if its source does not have the program.

from_folder() {
	for folder in "${DUOPOOL_TOOLS:-}" "${KUBEBUILDER_ASSETS:-}"; do
		[ -n "$folder" ] || continue
		[ -d "$folder" ] || fail "$folder is not a folder: correct or unset DUOPOOL_TOOLS or KUBEBUILDER_ASSETS"
		[ -f "$folder/$1" ] && [ -x "$folder/$1" ] || continue
		path=$(cd "$folder" && pwd)/$1
		found=$(version_of "$path")
		case $1 in
		kube*)
			if [ -n "${KUBERNETES_VERSION:-}" ] && [ "$(minor_of "$found")" != "$kubernetes" ]; then
				say "passing over $path: it is $found, and KUBERNETES_VERSION is $KUBERNETES_VERSION"
				continue
			fi
			;;
		esac
		origin="${found:-of unknown version} from $folder"
		return 0
	done
	return 1
}

from_conda() {
	[ -n "$conda" ] && installed micromamba || return 1
	prefix=$cache/conda/${conda%=*}-${conda#*=}
	if [ ! -e "$prefix" ]; then
		say "installing $conda from conda-forge into $prefix (once)"
		mkdir -p "$cache/conda"
		if ! micromamba create --quiet --yes --prefix "$prefix.$$" --override-channels --channel conda-forge "${conda%=*}==${conda#*=}" >&2; then
			rm -rf "$prefix.$$"
			say "micromamba could not install $conda"
			return 1
		fi
		# A conda prefix cannot be moved, so a link marks it as finished. Of two installs at once, the first wins.
		ln -sn "$prefix.$$" "$prefix" 2>/dev/null || rm -rf "$prefix.$$"
	fi
	path=$prefix/bin/$1 origin="${conda#*=} from conda-forge"
	[ "$1" != tsc ] || wrap_tsc
	[ -x "$path" ]
}

# conda-forge's tsc runs only in an activated environment, so a small script stands in for that.
wrap_tsc() {
	path=$prefix/activated/tsc
	mkdir -p "$prefix/activated"
	printf '#!/bin/sh\nCONDA_PREFIX="%s" PATH="%s/bin:$PATH" exec tsc "$@"\n' "$prefix" "$prefix" >"$path"
	chmod +x "$path"
}

from_source() {
	[ -n "$module" ] || return 1
	path=$cache/$module-$version/$1 origin="${version#v} built from source"
	[ "$1" != etcd ] || origin="$(pinned $module "$package" | tr -d v) built from source"
	[ ! -x "$path" ] || return 0
	say "building $1 into $(dirname "$path") (once; this can take minutes)"
	mkdir -p "$(dirname "$path")"
	# GOGC trades memory for a faster compiler. The rename keeps an interrupted build from looking finished.
	GOGC=400 CGO_ENABLED=0 GOWORK=off go build -C "$hack/$module" -trimpath -gcflags all=-dwarf=false ${tags:+-tags "$tags"} -ldflags "$ldflags" -o "$path.$$" "$package" ||
		fail "could not build $1"
	mv "$path.$$" "$path"
}

missing() {
	case $1 in
	kube* | etcd) ;;
	*) fail "$1 was not found: install micromamba, or put $1 in the folder \$DUOPOOL_TOOLS" ;;
	esac
	fail "no $1 for Kubernetes $kubernetes. With micromamba, KUBERNETES_VERSION can be one of $conda_kubernetes_versions;" \
		"$(pinned kubernetes k8s.io/kubernetes | tr -d v) is built from source. For another version, put $1 in the folder \$DUOPOOL_TOOLS."
}

# kubernetes is the minor version that is wanted, or empty for the default. An envtest folder has an API server
# but no scheduler, so the programs that it lacks must match that server.
kubernetes=$(minor_of "${KUBERNETES_VERSION:-}")
if [ -z "$kubernetes" ] && from_folder kube-apiserver; then
	kubernetes=$(minor_of "$found")
fi

[ $# -gt 0 ] || fail "name a program, such as kubectl"
paths=
for name in "$@"; do
	describe "$name"
	from_folder "$name" || from_conda "$name" || from_source "$name" || missing "$name"
	say "using $name $origin"
	paths="$paths$path
"
done

folders=$(printf %s "$paths" | sed 's|/[^/]*$||' | sort -u)
if [ "$(echo "$folders" | wc -l)" -eq 1 ]; then
	echo "$folders"
	exit
fi
links=$cache/links/$(printf %s "$paths" | cksum | tr ' ' -)
mkdir -p "$links"
printf %s "$paths" | while read -r path; do
	ln -s "$path" "$links/" 2>/dev/null || [ -x "$links/${path##*/}" ]
done
echo "$links"
