#!/usr/bin/env bash
# Installs aofd as a systemd service, upgrades it, or removes it. Config and data are always kept.
#
#   cargo build --release && sudo scripts/install.sh
#   sudo scripts/install.sh --remove
#
# PREFIX defaults to /usr/local. AOFD_BIN names the folder of built binaries.
set -euo pipefail
cd "$(dirname "$0")/.."
prefix=${PREFIX:-/usr/local}
binaries=${AOFD_BIN:-target/release}
units=/etc/systemd/system

fail() {
  echo "install.sh: $*" >&2
  exit 1
}

# Each is a mode, a source and a destination.
files=(
  755 "$binaries/aofd" "$prefix/bin/aofd"
  755 "$binaries/aofd-check" "$prefix/bin/aofd-check"
  644 docs/man/aofd.1 "$prefix/share/man/man1/aofd.1"
  644 docs/man/aofd-check.1 "$prefix/share/man/man1/aofd-check.1"
  644 scripts/completions/aofd.bash "$prefix/share/bash-completion/completions/aofd"
  644 scripts/completions/aofd.bash "$prefix/share/bash-completion/completions/aofd-check"
  644 scripts/completions/aofd.zsh "$prefix/share/zsh/site-functions/_aofd"
  644 scripts/completions/aofd.fish "$prefix/share/fish/vendor_conf.d/aofd.fish"
  644 systemd/aofd.service "$units/aofd.service"
  644 systemd/aofd@.service "$units/aofd@.service"
)

systemd() { [[ ! -d /run/systemd/system ]] || systemctl "$@"; }

install_all() {
  [[ -x $binaries/aofd && -x $binaries/aofd-check ]] || fail "no binaries in $binaries: run cargo build --release first"
  for ((i = 0; i < ${#files[@]}; i += 3)); do install -D -m "${files[@]:i:3}"; done
  sed -i "s|^ExecStart=/usr/bin/|ExecStart=$prefix/bin/|" "$units/aofd.service" "$units/aofd@.service"
  getent passwd aofd >/dev/null || useradd --system --user-group --home-dir /var/lib/aofd --shell /usr/sbin/nologin aofd
  [[ -d /etc/aofd ]] || install -d -m 2750 -o aofd -g aofd /etc/aofd
  [[ -e /etc/aofd/redis.conf ]] || install -m 640 -o aofd -g aofd redis.conf /etc/aofd/redis.conf
  systemd daemon-reload
  systemd try-restart aofd.service 'aofd@*.service'
  echo 'Installed. The config is /etc/aofd/redis.conf. To start: systemctl enable --now aofd'
}

remove_all() {
  systemd stop 'aofd.servic[e]' 'aofd@*.service'
  rm -f "$units"/*.wants/aofd.service "$units"/*.wants/aofd@*.service
  for ((i = 2; i < ${#files[@]}; i += 3)); do rm -f "${files[i]}"; done
  systemd daemon-reload
  echo 'Removed. The config in /etc/aofd, the data in /var/lib/aofd* and the user aofd are kept.'
}

case ${1:-} in
  '') action=install_all ;;
  --remove) action=remove_all ;;
  *) fail 'usage: install.sh [--remove]' ;;
esac
((EUID == 0)) || fail 'it must be run as root'
$action
