#!/usr/bin/env bash
# Shows the persistence cycle: append, rewrite, kill -9, recovery, a torn tail that is repaired, and a
# flipped bit that is found and healed.
# It needs no Redis. AOFD_BIN names a folder of built binaries; otherwise they are built here.
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ -z ${AOFD_BIN:-} ]]; then
  cargo build --release
  # Cargo knows where it built: CARGO_TARGET_DIR, or its own configuration, may have moved that.
  AOFD_BIN=$(cargo metadata --format-version 1 --no-deps | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')/release
fi
AOFD_BIN=$(cd "$AOFD_BIN" && pwd)
data=$(mktemp -d)
server=
trap 'stop; rm -rf "$data"' EXIT
cd "$data"

step() { printf '\n== %s\n' "$*"; }
size() { echo "  appendonly.aof: $(wc -c <appendonly.aof) bytes"; }

# Tries ports until one is free, and leaves a connection open on descriptor 3.
start() {
  for _ in {1..20}; do
    local port=$((20000 + RANDOM % 10000))
    : >messages # or the last server's "Ready" may be read before this one has opened the file
    "$AOFD_BIN/aofd" --port "$port" --appendonly yes --aof-checksum yes --save '' >messages 2>&1 &
    server=$!
    while kill -0 "$server" 2>/dev/null; do
      if grep -q 'Ready to accept' messages; then
        exec 3<>"/dev/tcp/127.0.0.1/$port"
        return
      fi
      sleep 0.02
    done
  done
  cat messages >&2
  exit 1
}

stop() {
  [[ -z $server ]] || { kill -9 "$server" && wait "$server"; } 2>/dev/null || true
  server=
}

# Sends one command, and leaves its reply in $reply.
ask() {
  printf '%s\r\n' "$*" >&3
  read -r reply <&3
  reply=${reply%$'\r'}
  case $reply in
    '$-1') reply='(nil)' ;;
    '$'*) read -r -N "$((${reply:1} + 2))" reply <&3 && reply=${reply%$'\r\n'} ;;
    *) reply=${reply:1} ;;
  esac
}

await_info() {
  for _ in {1..1500}; do
    ask INFO persistence
    [[ $reply == *"$1"$'\r'* ]] && return
    sleep 0.02
  done
  echo "INFO never showed $1" >&2
  exit 1
}

offset_of() { grep -abo "$1" appendonly.aof | tail -n 1 | cut -d: -f1; }

show() {
  ask "$@"
  printf '  > %s\n  %s\n' "$*" "$reply"
}

step 'Writes go to the log, and reads do not'
start
show GET name
show SET name Peter
show SET age 18
"$AOFD_BIN/aofd-check" --list appendonly.aof

step 'The log grows with every write'
for _ in {1..500}; do ask INCR visits; done
echo '  > INCR visits, 500 times'
size

step 'A forked child rewrites it from memory'
show BGREWRITEAOF
await_info aof_rewrite_in_progress:0
size

step 'One more write, kill -9, and a restart'
show SET city Lisbon
stop
start
show GET name
show GET visits
show GET city

step 'The last write is torn'
show SET unlucky write
stop
truncate -s "$(offset_of unlucky)" appendonly.aof
"$AOFD_BIN/aofd-check" appendonly.aof | sed 's/^/  /' || true

step 'aofd-check --fix sets the tail aside'
"$AOFD_BIN/aofd-check" --fix --yes appendonly.aof | tail -n 3 | sed 's/^/  /'
start
show GET visits
show GET unlucky

step 'A bit flips on the disk, under the running server'
printf M | dd of=appendonly.aof bs=1 seek="$(offset_of Lisbon)" conv=notrunc status=none
"$AOFD_BIN/aofd-check" appendonly.aof | grep -A 3 '^Damage' | sed 's/^/  /' || true

step 'A scrub finds it, keeps the damaged file, and writes a good one from memory'
show CONFIG SET aof-scrub-interval 1
await_info aof_scrub_mismatches:1
await_info aof_rewrites:1
await_info aof_rewrite_in_progress:0
grep damaged messages | sed 's/^[^#]*# /  /'
stop
"$AOFD_BIN/aofd-check" appendonly.aof | tail -n 1 | sed 's/^/  /'
start
show GET city
[[ $reply == Lisbon ]]
