#!/usr/bin/env bash
# usage: desktops.sh DIRECTORY, as root
# Installs GNOME Shell and Plasma into DIRECTORY/upper, a layer over this machine's root
# file system, which stays as it is. That takes about five minutes and 1.3 GB, once.
set -euo pipefail
[[ -e $1/installed ]] && exit
mkdir -p "$1"/{upper,work,root}
cd "$1"

shells=(gnome-shell adwaita-icon-theme plasma-desktop plasma-workspace kwin-x11 kactivitymanagerd breeze-icon-theme)
screen=(xvfb libgl1-mesa-dri librsvg2-common fonts-dejavu-core xdotool xterm x11-apps imagemagick)
unshare --mount --pid --fork --kill-child bash -euc '
  mount -t overlay desktops -o lowerdir=/,upperdir=upper,workdir=work root
  mount -t proc proc root/proc
  mount --rbind /dev root/dev
  chroot root apt-get update -qq
  DEBIAN_FRONTEND=noninteractive chroot root apt-get install -qq -y --no-install-recommends "$@"
' install "${shells[@]}" "${screen[@]}"
touch installed
