#!/usr/bin/env bash
# Proves the package and the install script under real systemd, in a throwaway virtual machine.
# Needs root, cargo-deb and a release build.
set -euo pipefail
cd "$(dirname "$0")/.."
payload=$(mktemp -d)
trap 'rm -rf "$payload"' EXIT

cargo deb --quiet --no-build --fast --output "$payload/aofd.deb" >/dev/null
mkdir "$payload/bin" "$payload/source"
cp target/release/{aofd,aofd-check} "$payload/bin"
cp -r docs redis.conf scripts systemd "$payload/source"
cp tests/systemd/run.sh "$payload"
scripts/systemd-vm.sh "$payload"
