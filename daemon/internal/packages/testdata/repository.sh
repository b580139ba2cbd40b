#!/bin/bash
# Runs inside a test tree as: repository.sh MANAGER COMMAND...
#   setup             leaves MANAGER as the tree's only one, with /srv/repo as its only repository
#   publish VERSION…  fills that repository with lib, app (which needs lib), spare and floor at these versions
set -euo pipefail
manager=$1 command=$2
shift 2

setup() {
  [[ $manager == apt ]] || rm /usr/bin/apt-get
  [[ $manager == dnf ]] || rm -f /usr/bin/dnf
  [[ $manager == zypper ]] || rm -f /usr/bin/zypper
  [[ $manager == pacman ]] || rm -f /usr/bin/pacman

  case $manager in
  apt) echo 'deb [trusted=yes] copy:/srv/repo ./' >/etc/apt/sources.list ;;
  pacman)
    mkdir -p /var/lib/pacman
    printf '[options]\nArchitecture = auto\nSigLevel = Never\n[test]\nServer = file:///srv/repo\n' >/etc/pacman.conf
    ;;
  *)
    mkdir -p /etc/rpm /etc/yum.repos.d /etc/zypp/repos.d /etc/dnf/vars
    echo 12 >/etc/dnf/vars/releasever
    echo '%_dbpath /var/lib/rpm' >/etc/rpm/macros # Debian's rpm keeps it in the home folder.
    rpm --initdb
    printf '[test]\nname=test\nbaseurl=file:///srv/repo\ngpgcheck=0\nenabled=1\n' | tee /etc/yum.repos.d/test.repo >/etc/zypp/repos.d/test.repo
    ;;
  esac
}

package() { # name, version, dependency
  local root=$work/$1-$2 file
  mkdir -p "$root"/{usr/bin,etc}
  echo "echo $1 $2" >"$root/usr/bin/$1"
  echo "setting=$2" >"$root/etc/$1.conf"

  case $manager in
  apt)
    mkdir "$root/DEBIAN"
    printf 'Package: %s\nVersion: %s-1\nArchitecture: all\nMaintainer: t <t@example.org>\nDescription: t\nDepends: %s\n' "$1" "$2" "${3:-dpkg}" >"$root/DEBIAN/control"
    echo "/etc/$1.conf" >"$root/DEBIAN/conffiles"
    (cd "$root" && md5sum "usr/bin/$1") >"$root/DEBIAN/md5sums"
    file=$1-${2/:/.}.deb
    dpkg-deb -Zgzip --build "$root" "$file"
    { cat "$root/DEBIAN/control"; echo "Filename: ./$file"; stat -c 'Size: %s' "$file"; echo "SHA256: $(sha256sum <"$file" | cut -c-64)"; echo; } >>Packages
    ;;
  pacman)
    printf 'pkgname = %s\npkgver = %s-1\narch = any\nbackup = etc/%s.conf\n%s\n' "$1" "$2" "$1" "${3:+depend = $3}" >"$root/.PKGINFO"
    file=$1-$2-1-any.pkg.tar.gz
    bsdtar -C "$root" -czf "$root/.MTREE" --format=mtree --options='!all,type,sha256' usr etc
    bsdtar -C "$root" -czf "$file" .PKGINFO .MTREE usr etc
    repo-add -q test.db.tar.gz "$file"
    ;;
  *)
    printf '%s\n' "Name: $1" "Epoch: ${2%:*}" "Version: ${2#*:}" 'Release: 1' 'Summary: t' 'License: none' 'BuildArch: noarch' "${3:+Requires: $3}" \
      '%description' '%install' "cp -a '$root'/* %{buildroot}" '%files' "/usr/bin/$1" "%config(noreplace) /etc/$1.conf" >"$work/spec"
    rpmbuild --quiet -bb --define "_topdir $work" --define '_rpmdir /srv/repo' --define '__os_install_post %{nil}' "$work/spec"
    ;;
  esac
}

publish() {
  work=$(mktemp -d)
  rm -rf /srv/repo
  mkdir -p /srv/repo
  cd /srv/repo
  for version in "$@"; do
    package lib "$version"
    package app "$version" lib
    package spare "$version"
    package floor "$version"
  done
  [[ $manager != dnf && $manager != zypper ]] || createrepo_c -q .
  rm -rf "$work"
}

"$command" "$@"
