#!/usr/bin/env bash
# Installs the client libraries, once for each set of pinned versions, under AOFD_CLIENTS. Prints their folder.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
pins=$({ python3 --version && cat "$here"/{requirements.txt,package-lock.json}; } | sha256sum | cut -c1-12)
cache=${AOFD_CLIENTS:-$HOME/.cache/aofd-clients}/$pins

if [[ ! -e $cache/installed ]]; then
  python3 -m venv --clear "$cache/python"
  "$cache/python/bin/pip" install -q --disable-pip-version-check -r "$here/requirements.txt" >&2
  cp "$here"/{package.json,package-lock.json} "$cache"
  npm ci --prefix "$cache" --ignore-scripts --no-audit --no-fund --loglevel error >&2
  touch "$cache/installed"
fi
echo "$cache"
