#!/bin/sh
# Fails if a program that was written against the Go API of any release would no longer compile.
set -eu
cd "$(dirname "$0")/.."
apidiff=$(hack/tool.sh apidiff)/apidiff
releases=$(mktemp -d)
trap 'rm -rf "$releases"' EXIT

for release in $(hack/released.sh); do
	released=$releases/$release
	mkdir "$released"
	hack/released.sh "$release" "$released"
	for package in apis/v1alpha1 controllers extender placement; do
		(cd "$released" && "$apidiff" -w api "./$package")
		# apidiff exits with 0 whatever it finds.
		breaks=$("$apidiff" -incompatible "$released/api" "./$package")
		[ -z "$breaks" ] || {
			printf '%s breaks the API of %s:\n%s\n' "$package" "$release" "$breaks" >&2
			exit 1
		}
	done
done
