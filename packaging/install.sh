#!/usr/bin/env bash
# usage: install.sh install|uninstall PART...     where PART is desktop, hub or user
# One list of files serves both directions and the packages. BIN holds the built programs.
set -euo pipefail
umask 022
source=$(cd "$(dirname "$0")/.." && pwd)
bin=${BIN:-$source/bin}
verb=$1
shift
DESTDIR=${DESTDIR:-}

fail() {
  echo "$verb: $*" >&2
  exit 2
}

# put MODE TARGET COMMAND... installs what the command prints. The rename lets a running program be replaced.
put() {
  local mode=$1 target=$DESTDIR$2
  shift 2
  if [[ $verb == uninstall ]]; then
    rm -f "$target"
    return
  fi
  mkdir -p "${target%/*}"
  "$@" >"$target.new"
  chmod "$mode" "$target.new"
  mv -f "$target.new" "$target"
}

expand() {
  local text
  text=$(<"$source/$1")
  printf '%s"%s\n' "${text%%\"@BINDIR@*}" "$bindir${text#*@BINDIR@}"
}

data() {
  if grep -q @BINDIR@ "$source/$1"; then put 644 "$2" expand "$1"; else put 644 "$2" cat "$source/$1"; fi
}

program() {
  [[ $verb == uninstall || -x $bin/$1 ]] || fail "$bin/$1 is missing; run make build first"
  put 755 "$bindir/$1" cat "$bin/$1"
  put 644 "$share/man/man$2/$1.$2" "$source/packaging/man.sh" "$bin/$1" "$2"
}

# units SCOPE DIRECTORY
units() {
  local unit
  for unit in "$1"/{karapaced,karapace-gc,karapace-pull@}.service karapace-{gc,pull@}.timer; do
    data "systemd/$unit" "$2/${unit##*/}"
  done
  rm -f "$DESTDIR$2/timers.target.wants/karapace-gc.timer"
  if [[ $verb == install ]]; then
    mkdir -p "$DESTDIR$2/timers.target.wants"
    ln -s ../karapace-gc.timer "$DESTDIR$2/timers.target.wants/"
  fi
}

# extension UUID SUFFIX installs the GNOME Shell extension with one of its entry points.
extension() {
  local folder=$share/gnome-shell/extensions/$1 file
  data "desktop/gnome-shell/extension$2.js" "$folder/extension.js"
  data "desktop/gnome-shell/metadata$2.json" "$folder/metadata.json"
  for file in indicator.js store.js widgets.js stylesheet.css; do
    data "desktop/gnome-shell/$file" "$folder/$file"
  done
  [[ $verb == install || ! -d $DESTDIR$folder ]] || rmdir --ignore-fail-on-non-empty "$DESTDIR$folder"
}

appearance() {
  local id=org.karapace.Karapace
  data desktop/$id.desktop "$share/applications/$id.desktop"
  data desktop/$id.metainfo.xml "$share/metainfo/$id.metainfo.xml"
  data desktop/$id.svg "$share/icons/hicolor/scalable/apps/$id.svg"
  data desktop/$id-symbolic.svg "$share/icons/hicolor/symbolic/apps/$id-symbolic.svg"
  extension karapace@karapace.org ''
  extension karapace-43@karapace.org -43
}

# client USER-UNIT-DIRECTORY ZSH-DIRECTORY
client() {
  program karapacectl 1
  program karapaced 8
  units user "$1"
  data systemd/user/karapace-update.service "$1/karapace-update.service"
  data systemd/user/karapace-update.timer "$1/karapace-update.timer"
  appearance
  # Not in /etc/apparmor.d, where AppArmor 3 would fail on it. The hook, or doctor's advice, loads it.
  data packaging/apparmor.profile "$share/apparmor/extra-profiles/karapace"
  data dbus-policy/session/org.karapace.Store1.service "$share/dbus-1/services/org.karapace.Store1.service"
  put 644 "$share/bash-completion/completions/karapacectl" "$bin/karapacectl" completion bash
  put 644 "$share/fish/vendor_completions.d/karapacectl.fish" "$bin/karapacectl" completion fish
  put 644 "$2/_karapacectl" "$bin/karapacectl" completion zsh
  local file
  for file in "$source"/dbusapi/*.xml; do
    data "dbusapi/${file##*/}" "$share/dbus-1/interfaces/${file##*/}"
  done
}

# account NAME FOLDER
account() {
  data "systemd/$2/sysusers.conf" "$prefix/lib/sysusers.d/$1.conf"
  data "systemd/$2/tmpfiles.conf" "$prefix/lib/tmpfiles.d/$1.conf"
}

files_user() { client "$share/systemd/user" "$share/zsh/site-functions"; }

files_desktop() {
  # The bus and polkit look for policy in /usr/share, and not in /usr/local/share.
  local policy=$share
  [[ $prefix != /usr/local ]] || policy=/usr/share
  policy=${POLICYDIR:-$policy}
  client "$prefix/lib/systemd/user" "${ZSHDIR:-$share/zsh/site-functions}"
  units system "$unitdir"
  account karapace system
  data dbus-policy/system/org.karapace.Store1.service "$share/dbus-1/system-services/org.karapace.Store1.service"
  data dbus-policy/org.karapace.Store1.conf "$policy/dbus-1/system.d/org.karapace.Store1.conf"
  data dbus-policy/org.karapace.Store1.policy "$policy/polkit-1/actions/org.karapace.Store1.policy"
}

files_hub() {
  program karapace-hub 8
  data systemd/hub/karapace-hub.service "$unitdir/karapace-hub.service"
  account karapace-hub hub
}

# A session that is not there, as in a container, reads the new files when it starts.
session() { "$@" >/dev/null 2>&1 || true; }

hook_user() {
  case $1 in
  stop)
    session systemctl --user stop karapace-gc.timer 'karapace-pull@*.timer' 'karapace-update.*' karapaced.service
    rm -f "${XDG_CONFIG_HOME:-$HOME/.config}"/systemd/user/*.wants/karapace{d.service,-pull@*.timer,-update.timer}
    ;;
  *)
    session systemctl --user daemon-reload
    session busctl --user call org.freedesktop.DBus /org/freedesktop/DBus org.freedesktop.DBus ReloadConfig
    [[ $1 == forget ]] || session systemctl --user start karapace-gc.timer
    ;;
  esac
}

tell_user() {
  echo "Installed in $bindir; \`karapacectl doctor\` checks the result."
  [[ :$PATH: == *":$bindir:"* ]] || echo "That folder is not on your PATH yet: add it."
}

# hook PART start|stop|forget tells the running system, if the files are for it.
hook() {
  if [[ -n $DESTDIR ]]; then
    return
  elif [[ $1 == user ]]; then
    hook_user "$2"
  elif [[ $EUID == 0 && ($prefix == /usr || $prefix == /usr/local) ]]; then
    sh "$source/packaging/hooks.sh" "$1" "$2"
  fi
}

for part; do
  if [[ $part == user ]]; then
    prefix=${PREFIX:-$HOME/.local}
    share=${XDG_DATA_HOME:-$HOME/.local/share}
  else
    prefix=${PREFIX:-/usr/local}
    share=${prefix%/}/share
  fi
  [[ $prefix == /* && $prefix != *[\"\'\\\$%[:cntrl:]]* ]] ||
    fail "PREFIX must be an absolute path without quotes, backslashes, \$ or %, which unit files cannot hold: $prefix"
  prefix=${prefix%/}
  bindir=$prefix/bin
  unitdir=${UNITDIR:-$prefix/lib/systemd/system}
  if [[ $verb == install ]]; then
    "files_$part"
    hook "$part" start
    [[ $part != user || -n $DESTDIR ]] || tell_user
  else
    hook "$part" stop
    "files_$part"
    hook "$part" forget
  fi
done
