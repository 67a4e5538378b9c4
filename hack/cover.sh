#!/bin/sh
# Prints the share of each package's statements that the package's own tests run, with no cluster and no corpus.
# Fails if a test fails, or if a package that decides something is under the minimum.
set -eu
cd "$(dirname "$0")/.."
minimum=80
# These packages only declare types, wire others together, or help tests. The tests on a real control plane run them.
exempt='/duopool/(apis/v1alpha1|controllers|internal/kube|internal/version|internal/engine/enginetest|internal/client/clienttest|controllers/internal/controllertest|placement/internal/modeltest)$'

results=$(mktemp)
trap 'rm "$results"' EXIT
DUOPOOL_CORPUS=/nonexistent go test -vet=off -cover ./apis/... ./controllers/... ./extender/... ./internal/... ./placement/... >"$results" || {
	cat "$results"
	exit 1
}
awk -v minimum=$minimum -v exempt="$exempt" '
	match($0, /coverage: [0-9.]+%/) {
		package = $1 == "ok" ? $2 : $1
		percent = substr($0, RSTART + 10, RLENGTH - 11) + 0
		note = package ~ exempt ? "  (decides nothing)" : percent < minimum ? "  UNDER " minimum "%" : ""
		failed += note ~ /UNDER/
		sub(/.*\/duopool\//, "", package)
		printf "%5.1f%%  %s%s\n", percent, package, note
	}
	END { exit failed > 0 }
' "$results"
