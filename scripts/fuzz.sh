#!/usr/bin/env bash
# Fuzzes parsers with libFuzzer under a memory cap. Needs a C++ compiler.
#
#   fuzz.sh SECONDS [request] [log] [rdb] [config] [acl]
#
# A finding is left in target/fuzz. Once it is mended, move it to tests/fuzz/inputs/<target>/.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:?usage: fuzz.sh SECONDS [TARGET...]}
shift
(($#)) || set -- request log rdb config acl

# A second package in the tree would make `cargo install --git` ask which one is meant.
mkdir -p target/fuzz
cp Cargo.lock target/fuzz
cat >target/fuzz/Cargo.toml <<'MANIFEST'
package = { name = "aofd-fuzz", edition = "2024" }
bin = [{ name = "aofd-fuzz", path = "../../tests/fuzz/target.rs" }]
dependencies = { aofd = { path = "../.." }, libfuzzer-sys = "0.4" }
profile.release = { opt-level = 1, debug-assertions = true, overflow-checks = true }
workspace = {}
MANIFEST

host=$(rustc -vV | sed -n 's/^host: //p')
coverage=(level=4 inline-8bit-counters pc-table trace-compares)
RUSTFLAGS="--cfg fuzzing -Cpasses=sancov-module ${coverage[*]/#/-Cllvm-args=-sanitizer-coverage-}" \
  cargo build --quiet --release --manifest-path target/fuzz/Cargo.toml --target "$host" --target-dir target/fuzz

for target in "$@"; do
  mkdir -p "target/fuzz/corpus/$target"
  TARGET=$target "target/fuzz/$host/release/aofd-fuzz" "target/fuzz/corpus/$target" "tests/fuzz/inputs/$target" \
    -max_total_time="$seconds" -max_len=4096 -timeout=20 -rss_limit_mb=1024 -malloc_limit_mb=64 \
    -artifact_prefix="target/fuzz/$target-" -print_final_stats=1
done
