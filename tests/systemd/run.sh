#!/usr/bin/env bash
# Runs as root inside the throwaway machine that scripts/test-systemd.sh boots.
set -euo pipefail
trap 'echo "FAILED at line $LINENO"; journalctl -u "aofd*" -n 30 --no-pager' ERR

expect() { # what, wanted, found
  [[ $3 == "$2" ]] || { echo "$1: wanted '$2', found '$3'" && false; }
  echo "ok  $1: $3"
}
await() { for _ in {1..300}; do "$@" && return; sleep 0.2; done; false; }
show() { systemctl show --value -p "$1" "${2:-aofd}"; }
is() { [[ $(show "$1") == "$2" ]]; }
rewritten() { redis-cli info persistence | grep -q '^aof_rewrite_in_progress:0'; }

cycle() {
  systemctl --quiet enable --now aofd
  expect 'state' 'active, Ready to accept connections' "$(show ActiveState), $(show StatusText)"
  expect 'user' aofd "$(ps -o user= -p "$(show MainPID)")"
  expect 'write' "$1" "$(redis-cli incr rounds)"
  expect 'rewrite' 'Background append only file rewriting started' "$(redis-cli bgrewriteaof)"
  await rewritten
  expect 'rewritten log' REDIS "$(head -c 5 /var/lib/aofd/appendonly.aof)"
  redis-cli set last "$1" >/dev/null
  kill -9 "$(show MainPID)"
  await is NRestarts 1
  await is ActiveState active
  expect 'data after kill -9 and the restart' "$1 $1" "$(redis-cli mget rounds last | xargs)"
}

gone() {
  expect 'server after removal' '' "$(pgrep -x aofd || true)"
  expect 'kept' '/etc/aofd/redis.conf /var/lib/aofd/appendonly.aof' "$(echo /etc/aofd/redis.con[f] /var/lib/aofd/appendonly.ao[f])"
}

echo '== The package'
dpkg -i aofd.deb >/dev/null
cycle 1
exposure=$(systemd-analyze security aofd --no-pager | tail -n 1 | grep -o '[0-9]\+\.[0-9]')
expect "exposure of $exposure is at most 1.2" yes "$( ((10#${exposure/./} <= 12)) && echo yes)"
expect 'CONFIG REWRITE' 'OK OK' "$(redis-cli config set timeout 77) $(redis-cli config rewrite)"
expect 'journal' 'Ready to accept connections' "$(journalctl -u aofd -p notice -o cat | grep -m 1 Ready)"
dpkg -i aofd.deb >/dev/null
expect 'after an upgrade' '1 timeout 77' "$(redis-cli get rounds) $(redis-cli config get timeout | xargs)"

echo '== The watchdog'
mkdir /run/systemd/system/aofd.service.d
printf '[Service]\nWatchdogSec=4\nTimeoutAbortSec=1\n' >/run/systemd/system/aofd.service.d/quick.conf
systemctl daemon-reload
systemctl restart aofd
sleep 6
expect 'restarts while it is well' 0 "$(show NRestarts)"
kill -STOP "$(show MainPID)"
await is NRestarts 1
await is ActiveState active
expect 'data after a hang' 1 "$(redis-cli get rounds)"
rm -r /run/systemd/system/aofd.service.d
systemctl daemon-reload

echo '== A second instance'
printf 'port 6380\nappendonly yes\n' >/etc/aofd/jobs.conf
systemctl start aofd@jobs
expect 'its own data' '1 /var/lib/aofd-jobs/appendonly.aof' "$(redis-cli -p 6380 incr rounds) $(echo /var/lib/aofd-jobs/*.aof)"

echo '== Damaged data'
systemctl stop aofd
expect 'stop' 'inactive success' "$(show ActiveState) $(show Result)"
sed -i 's/last/lost/' /var/lib/aofd/appendonly.aof
systemctl start aofd 2>/dev/null || true
sleep 2
expect 'no restart loop' 'failed 0' "$(show ActiveState) $(show NRestarts)"
show StatusText
aofd-check --salvage /var/lib/aofd/appendonly.aof | tail -n 1
systemctl start aofd
expect 'after a repair by root' 1 "$(redis-cli get rounds)"
dpkg -r aofd >/dev/null
gone

echo '== The install script'
AOFD_BIN=$PWD/bin source/scripts/install.sh
cycle 2
expect 'config after the install' 'timeout 77' "$(redis-cli config get timeout | xargs)"
source/scripts/install.sh --remove
gone
