#!/usr/bin/env bash
# Installs the benchmark's peers and builds its three Debian 12 trees in $1:
# v0 is the point release, v1 adds its security updates, v2 adds four tools.
# With "next" as $2 it also builds next, which is v0 on Debian 13.
# The first run needs root. Trees that are there are kept.
set -euo pipefail
corpus=$1
sudo=$([[ $EUID == 0 ]] || echo sudo)

needed=(mmdebstrap ostree casync skopeo umoci docker-registry nginx-light dbus iproute2)
if ! dpkg -s "${needed[@]}" >/dev/null 2>&1; then
  $sudo apt-get update -qq
  $sudo apt-get install -qq -y --no-install-recommends "${needed[@]}"
fi

# The machine's own mirror for a suite.
mirror() { apt-get indextargets --format '$(REPO_URI)' "Release: $1" 'Identifier: Packages' | sed -n 1p; }

build() {
  local tree=$corpus/$1 extra=$2 sources=() suite
  shift 2
  [[ -e $tree ]] && return
  for suite; do
    local from=${suite/trixie/bookworm} # One mirror has both.
    [[ -n $(mirror "$from") ]] || { echo "apt has no source for $from; add one and run apt-get update" >&2; exit 1; }
    sources+=("deb $(mirror "$from") $suite main")
  done
  $sudo rm -rf "$tree.new"
  $sudo mmdebstrap --quiet --variant=minbase --include="build-essential,git,python3,ca-certificates,iputils-ping$extra" \
    "$1" "$tree.new" "${sources[@]}"
  # casync and ostree cannot carry devices as an ordinary user.
  $sudo find "$tree.new/dev" -mindepth 1 -delete
  [[ -z $sudo ]] || sudo chown -hR "$UID" "$tree.new"
  mv "$tree.new" "$tree"
}

mkdir -p "$corpus"
build v0 '' bookworm
build v1 '' bookworm bookworm-updates bookworm-security
build v2 ,curl,jq,gdb,strace bookworm bookworm-updates bookworm-security
[[ ${2:-} != next ]] || build next '' trixie
