#!/bin/sh
# Unpacks the latest release from Git's history into FOLDER. It gets today's go.mod, so that building
# it compiles no dependency a second time.
set -eu
release=31bbb82
cd "$(dirname "$0")/.."
git archive "$release" | tar -xf - -C "$1"
cp go.mod go.sum "$1"
