#!/usr/bin/env bash
# Plays a team's second week in a temporary folder: a lead, two teammates on a desktop
# and a laptop, and their hub. $1 is the folder of the programs. It needs no network.
set -euo pipefail
PATH=$(realpath "$1"):$PATH

work=$(mktemp -d)
servers=()
finish() {
  exec 3>&-
  ((${#servers[@]} == 0)) || kill "${servers[@]}"
  # Without root, podman leaves a process that holds its namespace.
  find "$work/podman" -name pause.pid -exec cat {} + 2>/dev/null | xargs -r kill || true
  wait
  chmod -R u+rwx "$work"
  rm -rf "$work"
}
trap finish EXIT
cd "$work"
# Nothing of the user's own: no home, no bus, no store, no agent, no display.
unset "${!XDG_@}" "${!KARAPACE_@}" DBUS_SESSION_BUS_ADDRESS SSH_AUTH_SOCK DISPLAY WAYLAND_DISPLAY

# serve NAME WORD COMMAND... starts a server, and waits until it logs the word.
serve() {
  "${@:3}" 2>"$1.log" &
  servers+=($!)
  until grep -qs "$2" "$1.log"; do
    kill -0 $! 2>/dev/null || { cat "$1.log" >&2; exit 1; }
    sleep 0.05
  done
}

# on MACHINE LINE shows a command line, and runs it in that machine's project folder.
on() {
  printf '%s$ %s\n' "$1" "$2"
  (cd "$work/$1/dev" && HOME=$work/$1 bash -c "$2")
}

# expect MACHINE LINE TEXT is on for a line that has to print the text.
expect() {
  on "$1" "$2" | tee output
  tail -n +2 output | grep -qF "$3" || { echo "demo: that did not print: $3" >&2; exit 1; }
}

# type_in LINE TEXT types into the desktop's open terminal, and waits for the text.
type_in() {
  printf 'desktop, in dev$ %s\n' "$1"
  echo "$1" >&3
  for _ in {1..600}; do
    grep -sF "$2" terminal.log && return
    sleep 0.05
  done
  cat terminal.log >&2
  echo "demo: that did not print: $2" >&2
  exit 1
}

scene() { printf '\n== %s\n' "$*"; }

# A real project starts from a distribution's image. This base is the machine's own shell and a few tools.
make_base() {
  mkdir -p base/{bin,etc,root} base/opt/compiler
  mkdir -m 1777 base/tmp
  for tool in sh cat cp ls mkdir sed sleep; do
    cp "$(type -P $tool)" base/bin
    ldd base/bin/$tool | grep -o '/[^ ]*' | xargs cp --parents -t base
  done
  echo 'root:x:0:0::/root:/bin/sh' >base/etc/passwd
  echo 'root:x:0:' >base/etc/group
  head -c 30M /dev/urandom >base/opt/compiler/bulk
  tar -C base --owner 0 --group 0 -cf "$1" .
}

# has_builder tries podman, with all its files in the demo's folder. Docker would keep the images in its daemon.
has_builder() {
  local podman
  podman=$(type -P podman) || return
  mkdir -p podman/probe
  printf '[engine]\nlock_type = "file"\nevents_logger = "none"\ncgroup_manager = "cgroupfs"\n' >podman/settings
  cat >podman/podman <<SH
#!/bin/sh
export HOME="$work/podman" XDG_RUNTIME_DIR="$work/podman" CONTAINERS_CONF="$work/podman/settings"
exec "$podman" --root "\$HOME/root" --runroot "\$HOME/run" --tmpdir "\$HOME/tmp" --storage-driver vfs "\$@"
SH
  chmod +x podman/podman
  printf 'FROM scratch\nCOPY Dockerfile /\n' >podman/probe/Dockerfile
  podman/podman build --network none podman/probe &>podman/log
}

serve hub listening karapace-hub serve --data hub --listen 127.0.0.1:0
hub=$(grep -om1 'http://127[0-9.:]*' hub.log)
for machine in lead desktop laptop; do
  mkdir -p $machine/dev
  serve $machine ready env HOME="$work/$machine" karapaced --idle-timeout 0
  HOME=$work/$machine karapacectl remote add team "$hub" &>/dev/null
done
make_base lead/dev/base.tar
printf '%s\n' 'editor = vi' 'pager = less' 'jobs = 4' 'colour = auto' 'tls = 1.0' >lead/dev/tools.conf
cat >lead/dev/karapace.toml <<'TOML'
manifest_version = 1

[base]
image = "base.tar"

[[step]]
copy = "tools.conf"
to = "/etc/tools.conf"
TOML

scene 'The lead builds the environment from a file, signs it and pushes it'
on lead 'cat karapace.toml'
on lead 'karapacectl build'
if command -v ssh-keygen >/dev/null; then
  for machine in lead desktop laptop; do
    ssh-keygen -q -t ed25519 -N '' -C $machine@example.org -f $machine/key
    on $machine 'karapacectl remote sign team ~/key'
  done
  for machine in desktop laptop; do
    cat ./*/key.pub >$machine/team-keys
    on $machine 'karapacectl remote trust team ~/team-keys'
  done
else
  echo '(This machine has no ssh-keygen, so the demo leaves signatures out.)'
fi
on lead 'karapacectl push dev'

scene 'Two teammates pull it, and make it their own'
on desktop 'karapacectl pull dev'
on laptop 'karapacectl pull dev'
on desktop "karapacectl enter dev -- sudo sed -i 's/= vi/= nano/' /etc/tools.conf"
on laptop "karapacectl run dev -- sh -c 'echo strict > /etc/lint.conf'"
on desktop 'karapacectl stop dev && karapacectl volume add dev /data'
on laptop "karapacectl enter dev -- sh -c 'sleep 600 >/dev/null 2>&1 &'    # a service"
expect laptop 'karapacectl list' Running
echo 'desktop$ karapacectl enter dev    # a terminal that stays open'
exec 3> >(on desktop 'karapacectl enter dev -- sh' &>terminal.log)
terminal=$!
type_in "sudo sh -c 'echo first row > /data/rows'; cat /data/rows" 'first row'

scene 'The lead ships a security update'
on lead "sed -i 's/tls = 1.0/tls = 1.3/' tools.conf"
on lead 'karapacectl build'
on lead 'karapacectl push dev'

scene 'Both take it, and keep their work'
on desktop 'karapacectl update --check'
on desktop 'karapacectl update --when-stopped'
type_in 'sed -n /tls/p /etc/tools.conf' 'tls = 1.0'
echo 'desktop, in dev$ exit'
exec 3>&-
wait $terminal
expect desktop 'karapacectl run dev -- sed -n /tls/p /etc/tools.conf' 'tls = 1.3'
expect desktop 'karapacectl run dev -- sed -n /editor/p /etc/tools.conf' 'editor = nano'
on laptop 'karapacectl update --stop'

scene 'Both share their change; the second is refused, updates and pushes'
on desktop 'karapacectl commit dev --as dev && karapacectl push dev'
expect laptop 'karapacectl commit dev --as dev && ! karapacectl push dev 2>&1' 'karapacectl update dev'
on laptop 'karapacectl update && karapacectl push dev'
on desktop 'karapacectl update'
expect desktop 'karapacectl run dev -- cat /etc/lint.conf' strict

scene 'One goes back, and the timer collects'
on desktop 'karapacectl rollback dev'
on desktop 'karapacectl log dev'
expect desktop 'karapacectl run dev -- cat /etc/tools.conf' 'tls = 1.3'
on desktop 'karapacectl gc --older-than 7d --keep-history'
expect desktop 'karapacectl run dev -- cat /data/rows' 'first row'
expect desktop 'karapacectl verify' 'all sound'

scene 'Another project has only a Dockerfile'
if has_builder; then
  export KARAPACE_ENGINE=$work/podman/podman
  mkdir lead/shop
  ln lead/dev/base.tar lead/shop
  printf '%s\n' 'FROM scratch' 'ADD base.tar /' 'ENV SHOP=open' >lead/shop/Dockerfile
  on lead 'cat ../shop/Dockerfile'
  on lead 'karapacectl build ../shop --offline && karapacectl push shop'
  expect laptop "karapacectl pull shop && karapacectl run shop -- sh -c 'echo the shop is \$SHOP'" 'shop is open'
elif [[ -n ${DEMO_NEEDS_PODMAN:-} ]]; then
  echo 'demo: podman is missing, or cannot build' >&2
  cat podman/log >&2
  exit 1
else
  echo '(This machine has no podman that works, so the demo leaves that out.)'
fi

scene 'The lead makes an image of the first for CI'
expect lead 'karapacectl export dev oci-archive:ci.tar' sha256:
