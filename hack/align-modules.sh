#!/bin/sh
# Raises each dependency that these modules have in common to the newest version that any of them
# needs. Go can then compile client-go and all below it once, for Duopool and for its tools.
# With --check it changes nothing, and fails if it would.
set -eu
cd "$(dirname "$0")/.."
modules=". hack/kubernetes hack/helm hack/controller-gen hack/jobset"

# Prints "module dependency@version" for each dependency that is behind. Kubernetes names its own
# staging modules at v0.0.0 and replaces them, so those are left out. So is what only the object
# stores' clients raise: client-go needs none of it, and Kubernetes keeps the versions that it is tested with.
behind() {
	for module in $modules; do
		awk -v module="$module" '$2 ~ /^v[0-9]/ && $2 != "v0.0.0" { v = $2; sub(/-/, "~", v); print $1, v, $2, module }' "$module/go.mod"
	done | grep -Ev '^(go.opentelemetry.io/|google.golang.org/genproto|cel.dev/|github.com/(felixge|fsnotify)/)' | sort -k1,1 -k2,2Vr | awk '$1 != name { name = $1; newest = $3 } $3 != newest { print $4, $1 "@" newest }'
}

if [ "${1:-}" = --check ]; then
	[ -z "$(behind)" ] || {
		behind >&2
		echo "these dependencies are behind another module's: run hack/align-modules.sh" >&2
		exit 1
	}
	exit 0
fi
# A newer dependency may bring newer ones of its own.
while [ -n "$(behind)" ]; do
	behind | while read -r module dependency; do go -C "$module" mod edit -require "$dependency"; done
	for module in $modules; do go -C "$module" mod tidy; done
done
