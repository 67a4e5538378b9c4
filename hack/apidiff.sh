#!/bin/sh
# Fails if a program that was written against the released Go API would no longer compile.
set -eu
cd "$(dirname "$0")/.."
apidiff=$(hack/tool.sh apidiff)/apidiff
released=$(mktemp -d)
trap 'rm -rf "$released"' EXIT
hack/released.sh "$released"

for package in apis/v1alpha1 controllers extender placement; do
	(cd "$released" && "$apidiff" -w api "./$package")
	# apidiff exits with 0 whatever it finds.
	breaks=$("$apidiff" -incompatible "$released/api" "./$package")
	[ -z "$breaks" ] || {
		printf '%s breaks the released API:\n%s\n' "$package" "$breaks" >&2
		exit 1
	}
done
