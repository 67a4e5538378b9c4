#!/usr/bin/env bash
# Runs a command in a network of its own, which has only loopback. It needs Linux, unshare and ip.
set -euo pipefail
namespaces=(--net)
[[ $EUID == 0 ]] || namespaces+=(--map-root-user)
exec unshare "${namespaces[@]}" sh -c 'ip link set lo up && exec "$@"' sh "$@"
