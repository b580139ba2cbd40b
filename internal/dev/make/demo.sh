#!/usr/bin/env bash
# Runs the main job on a real tree, with two stores and a hub in a temporary
# folder. $1 is the folder of the programs; TREE picks another tree.
set -euo pipefail
PATH=$(realpath "$1"):$PATH
tree=${TREE:-}
for candidate in /usr/include /usr/share/zoneinfo /usr/share/doc; do
  [[ -z $tree && -d $candidate && -z $(find "$candidate" ! -type l ! -readable -print -quit) ]] && tree=$candidate
done
tree=$(realpath "${tree:?found no tree to use; run make demo TREE=DIR}")

work=$(mktemp -d)
servers=()
finish() {
  ((${#servers[@]} == 0)) || kill "${servers[@]}"
  wait
  chmod -R u+rwx "$work"
  rm -rf "$work"
}
trap finish EXIT
cd "$work"
# Nothing of the user's own: no home, no bus, no store.
export HOME=$work
unset XDG_CONFIG_HOME XDG_DATA_HOME XDG_RUNTIME_DIR DBUS_SESSION_BUS_ADDRESS KARAPACE_STORE

serve() { # name, the word that it logs when ready, command
  "${@:3}" 2>"$1.log" &
  servers+=($!)
  until grep -qs "$2" "$1.log"; do
    kill -0 $! 2>/dev/null || { cat "$1.log" >&2; exit 1; }
    sleep 0.05
  done
}
on() { # machine, arguments of karapacectl
  printf '\n%s$ karapacectl %s\n' "$1" "${*:2}"
  karapacectl --store "$1" "${@:2}"
}
listing() { (cd "$1" && find . -mindepth 1 -printf '%p %M %l\n' | sort); }
compare() {
  diff -r --no-dereference "$1" "$2"
  diff <(listing "$1") <(listing "$2")
  echo "$2 is identical to $1 in content, modes and links"
}

serve hub listening karapace-hub serve --data hub --listen 127.0.0.1:0
hub=$(grep -om1 'http://127[0-9.:]*' hub.log)
for machine in laptop desktop; do
  serve $machine ready karapaced --store $machine --idle-timeout 0
done

on laptop import "$tree" dev
on laptop push dev --remote "$hub"
on desktop pull dev --remote "$hub"
on desktop export dev copy
compare "$tree" copy

printf '\nAn update moves only what changed.\n'
echo 'one more file' >copy/NEWS.demo
on laptop import copy dev
on laptop push dev --remote "$hub"
on desktop pull dev --remote "$hub"
on desktop export dev updated
compare copy updated
on desktop gc
on desktop verify
on desktop list
