#!/bin/sh
# Fails if `make generate` or `go mod tidy` would change anything. It works on a copy.
set -eu
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files --cached --others --exclude-standard | while read -r file; do
	[ ! -e "$file" ] || echo "$file"
done | tar -cf - -T - | tar -xf - -C "$copy"

make -s -C "$copy" generate
for dir in apis charts config docs internal; do
	diff -ru "$dir" "$copy/$dir" || {
		echo "$dir is stale: run make generate" >&2
		exit 1
	}
done
go mod tidy -diff
hack/align-modules.sh --check
