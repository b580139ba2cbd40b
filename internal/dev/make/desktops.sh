#!/usr/bin/env bash
# usage: desktops.sh DIRECTORY, as root, on Debian 12
# Installs the desktops that `make test-desktops` boots. This machine's own files stay as they are.
#
#   DIRECTORY/debian13   a whole Debian 13, for GNOME Shell 48 on Wayland
#   DIRECTORY/upper      a layer over this machine's root, for GNOME Shell 43 and Plasma 5.27
#
# Each takes about five minutes and 1.3 GB, once.
set -euo pipefail
mkdir -p "$1"
cd "$1"

screen=(xvfb libgl1-mesa-dri librsvg2-common fonts-dejavu-core xdotool xterm x11-apps adwaita-icon-theme)

install_debian13() {
  local system=(systemd dbus-user-session libpam-systemd polkitd passwd procps uidmap bubblewrap ca-certificates)
  local shell=(gnome-shell xwayland gnome-console dconf-gsettings-backend libglib2.0-bin fonts-cantarell)
  local mirror settings

  # shellcheck disable=SC2016
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Release: bookworm' 'Identifier: Packages' | sed -n 1p)
  [[ -n $mirror ]] || { echo "apt has no source for bookworm; add one and run apt-get update" >&2; exit 1; }
  # What this machine's apt needs to reach that mirror.
  settings=$(apt-config dump | grep -Ei '^Acquire::(https?::proxy|check-)' || true)

  # In a namespace of its own, a run that is killed leaves nothing mounted in the tree.
  rm -rf --one-file-system debian13.part
  unshare --mount mmdebstrap --quiet --mode=root --variant=apt --include="${system[*]} ${shell[*]} ${screen[*]}" \
    ${settings:+"--aptopt=$settings"} --dpkgopt=force-unsafe-io \
    --dpkgopt='path-exclude=/usr/share/'{doc,help,locale}'/*' trixie debian13.part "deb $mirror trixie main"
  mv debian13.part debian13
}

install_layer() {
  local shells=(gnome-shell plasma-desktop plasma-workspace kwin-x11 kactivitymanagerd breeze-icon-theme)

  mkdir -p upper work root
  unshare --mount --pid --fork --kill-child bash -euc '
    mount -t overlay desktops -o lowerdir=/,upperdir=upper,workdir=work root
    mount -t proc proc root/proc
    mount --rbind /dev root/dev
    chroot root apt-get update -qq
    DEBIAN_FRONTEND=noninteractive chroot root apt-get install -qq -y --no-install-recommends \
      -o Dpkg::Options::=--force-unsafe-io "$@"
  ' install "${shells[@]}" "${screen[@]}"
  touch installed
}

[[ -d debian13 ]] || install_debian13
[[ -e installed ]] || install_layer
