#!/bin/sh
# usage: hook desktop|hub start|stop|forget
# Tells the running system that Karapace's files have come, are about to go, or have
# gone. `make install` and both kinds of package use it. No store or account is ever removed.
set -e

# Each user's manager and session bus are told too, so that nobody has to log in again.
sessions() {
  for bus in /run/user/*/bus; do
    [ -S "$bus" ] || continue
    setpriv --reuid "$(stat -c %u "$bus")" --regid "$(stat -c %g "$bus")" --clear-groups \
      env -i PATH=/usr/bin:/bin XDG_RUNTIME_DIR="${bus%/bus}" timeout 20 "$@" >/dev/null 2>&1 || true
  done
}

manager() {
  [ ! -d /run/systemd/system ] || systemctl "$@" >/dev/null 2>&1 || true
}

# Loads the profile of each installation that is there, and unloads that of one that has gone.
apparmor() {
  [ -e /etc/apparmor.d/abi/4.0 ] || return 0
  for prefix in usr usr/local; do
    shipped=/$prefix/share/apparmor/extra-profiles/karapace
    loaded=/etc/apparmor.d/$(echo "$prefix" | tr / .).bin.karapace
    if [ -e "$shipped" ]; then
      install -m 644 "$shipped" "$loaded"
      apparmor_parser --replace "$loaded" >/dev/null 2>&1 || true
    elif [ -e "$loaded" ]; then
      apparmor_parser --remove "$loaded" >/dev/null 2>&1 || true
      rm -f "$loaded"
    fi
  done
}

hook() {
  account=karapace
  [ "$1" = desktop ] || account=karapace-hub
  if [ "$2" = start ]; then
    if command -v systemd-sysusers >/dev/null; then
      systemd-sysusers "$account.conf"
    elif ! id "$account" >/dev/null 2>&1; then
      useradd --system --user-group --home-dir "/var/lib/$account" --shell /usr/sbin/nologin "$account"
    fi
    [ -d "/var/lib/$account" ] || install -d -m 700 -o "$account" -g "$account" "/var/lib/$account"
  fi
  [ "$2" = stop ] || manager daemon-reload
  case $1-$2 in
  hub-start) manager try-restart karapace-hub.service ;;
  hub-stop) manager disable --now karapace-hub.service ;;
  desktop-stop)
    manager stop karapace-gc.timer 'karapace-pull@*.timer' karapaced.service
    manager disable karapace-pull@.timer karapaced.service
    sessions systemctl --user stop karapace-gc.timer 'karapace-pull@*.timer' 'karapace-update.*' karapaced.service
    ;;
  desktop-*)
    apparmor
    # A running daemon is left to finish its jobs; the next one is the new program.
    reload="org.freedesktop.DBus /org/freedesktop/DBus org.freedesktop.DBus ReloadConfig"
    busctl --system call $reload >/dev/null 2>&1 || true
    sessions systemctl --user daemon-reload
    sessions busctl --user call $reload
    if [ "$2" = start ]; then
      manager start karapace-gc.timer
      sessions systemctl --user start karapace-gc.timer
    fi
    ;;
  esac
}

hook "$@"
