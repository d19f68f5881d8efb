#!/usr/bin/env bash
# Runs client libraries and Sentinel against servers with TLS and users on:
# secured.sh BINARY [unittest arguments, such as -k sentinel].
set -euo pipefail
if [[ $# -lt 1 || ! -x $1 ]]; then
  echo "usage: $0 SERVER-BINARY [unittest arguments]" >&2
  exit 2
fi
binary=$(realpath --no-symlinks "$1")
shift
here=$(dirname "$(realpath "$0")")
cache=$("$here/../tests/clients/install.sh")

# ioredis has no client-side cache, and node-redis does. It has no dependencies, so the version pins it.
version=6.4.0
node_redis=$cache/node-redis-$version
if [[ ! -e $node_redis/installed ]]; then
  npm install --prefix "$node_redis" --ignore-scripts --no-audit --no-fund --loglevel error "@redis/client@$version" >&2
  touch "$node_redis/installed"
fi

export AOFD_BINARY=$binary NODE_PATH=$cache/node_modules:$node_redis/node_modules
export PYTHONPATH=$here PYTHONDONTWRITEBYTECODE=1
exec "$cache/python/bin/python" -W ignore::ResourceWarning -m unittest discover -v --start-directory "$here/secured" "$@"
