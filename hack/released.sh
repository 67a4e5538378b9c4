#!/bin/sh
# With no argument, lists the releases, oldest first. With RELEASE and FOLDER, unpacks that one from Git's history.
# It gets today's go.mod, so that building it compiles no dependency a second time.
set -eu
cd "$(dirname "$0")/.."
if [ $# -eq 0 ]; then
	echo 31bbb82 cbbd933
	exit
fi
git archive "$1" | tar -xf - -C "$2"
cp go.mod go.sum "$2"
