#!/usr/bin/env bash
# Runs real client libraries against a server: run.sh BINARY [unittest arguments, such as -k celery].
set -euo pipefail
if [[ $# -lt 1 || ! -x $1 ]]; then
  echo "usage: $0 SERVER-BINARY [unittest arguments]" >&2
  exit 2
fi
binary=$(realpath --no-symlinks "$1")
shift
here=$(dirname "$(realpath "$0")")
cache=$("$here/install.sh")

export AOFD_BINARY=$binary NODE_PATH=$cache/node_modules PYTHONPATH=$here/../../scripts PYTHONDONTWRITEBYTECODE=1
exec "$cache/python/bin/python" -W ignore::ResourceWarning -m unittest discover -v --start-directory "$here" "$@"
