#!/usr/bin/env bash
# Runs real client libraries against a server: run.sh BINARY [unittest arguments, such as -k celery].
# The libraries are installed once for each set of pinned versions, under AOFD_CLIENTS.
set -euo pipefail
if [[ $# -lt 1 || ! -x $1 ]]; then
  echo "usage: $0 SERVER-BINARY [unittest arguments]" >&2
  exit 2
fi
binary=$(realpath --no-symlinks "$1")
shift
here=$(dirname "$(realpath "$0")")
pins=$({ python3 --version && cat "$here"/{requirements.txt,package-lock.json}; } | sha256sum | cut -c1-12)
cache=${AOFD_CLIENTS:-$HOME/.cache/aofd-clients}/$pins

if [[ ! -e $cache/installed ]]; then
  python3 -m venv --clear "$cache/python"
  "$cache/python/bin/pip" install -q --disable-pip-version-check -r "$here/requirements.txt"
  cp "$here"/{package.json,package-lock.json} "$cache"
  npm ci --prefix "$cache" --ignore-scripts --no-audit --no-fund --loglevel error
  touch "$cache/installed"
fi

export AOFD_BINARY=$binary NODE_PATH=$cache/node_modules PYTHONPATH=$here/../../scripts PYTHONDONTWRITEBYTECODE=1
exec "$cache/python/bin/python" -W ignore::ResourceWarning -m unittest discover -v --start-directory "$here" "$@"
