#!/usr/bin/env bash
# usage: package.sh DIRECTORY FORMAT...     where FORMAT is deb or rpm
# Packs the programs in BIN as karapace and karapace-hub, for this machine's architecture.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
export BIN=${BIN:-$here/../bin}
mkdir -p "$1"
out=$(cd "$1" && pwd)
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

version=$("$BIN/karapacectl" --version)
version=${version##* }
# Both formats sort ~ before a release and + after it, and give - a meaning of their own.
version=$(sed -E 's/-(alpha|beta|rc)/~\1/; s/-/+/g' <<<"$version")
maintainer=${MAINTAINER:-Karapace maintainers <karapace@example.org>}
level=${COMPRESSION:-9}

declare -A package=([desktop]=karapace [hub]=karapace-hub)
declare -A summary=(
  [desktop]="Linux development environments that move between machines"
  [hub]="Team server for Karapace environments, images and packages")
declare -A description=(
  [desktop]="The D-Bus daemon karapaced, its client karapacectl, and their systemd units."
  [hub]="The server karapace-hub and its systemd unit, which is not enabled.")
declare -A deb_relations=(
  [desktop]=$'Depends: systemd | systemd-sysusers | passwd\nRecommends: ca-certificates, uidmap, default-dbus-session-bus | dbus-session-bus\nSuggests: fuse-overlayfs, polkitd'
  [hub]=$'Depends: systemd | systemd-sysusers | passwd\nRecommends: ca-certificates')
declare -A rpm_relations=(
  [desktop]=$'Recommends: ca-certificates, dbus, shadow-utils\nSuggests: fuse-overlayfs, polkit'
  [hub]='Recommends: ca-certificates')

# stage PART ROOT
stage() {
  DESTDIR=$2 PREFIX=/usr "$here/install.sh" install "$1"
  gzip -9n "$2"/usr/share/man/man?/*
  (cd "$here/../docs" && find . -type f -exec install -D -m 644 {} "$2/usr/share/doc/${package[$1]}/{}" \;)
}

# script CONDITION PART STEP prints a maintainer script.
script() {
  sed '$d' "$here/hooks.sh"
  echo "if $1; then hook $2 $3; fi"
}

deb() {
  local root=$work/deb-$1 control=$work/deb-$1/DEBIAN architecture
  architecture=$(dpkg --print-architecture)
  UNITDIR=/lib/systemd/system ZSHDIR=/usr/share/zsh/vendor-completions stage "$1" "$root"
  mkdir "$control"
  (cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum) >"$control/md5sums"
  cat >"$control/control" <<EOF
Package: ${package[$1]}
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $(du -sk "$root" | cut -f1)
${deb_relations[$1]}
Section: devel
Priority: optional
Description: ${summary[$1]}
 ${description[$1]}
EOF
  script '[ "$1" = configure ]' "$1" start >"$control/postinst"
  script '[ "$1" = remove ]' "$1" stop >"$control/prerm"
  script '[ "$1" = remove ]' "$1" forget >"$control/postrm"
  chmod 755 "$control"/p*
  dpkg-deb --root-owner-group -Zgzip -z"$level" --build "$root" "$out/${package[$1]}_${version}_$architecture.deb" >/dev/null
}

rpm() {
  local root=$work/rpm-$1
  stage "$1" "$root"
  cat >"$work/spec" <<EOF
Name: ${package[$1]}
Version: $version
Release: 1
Summary: ${summary[$1]}
License: ${LICENSE:-Unspecified}
Packager: $maintainer
AutoReqProv: no
${rpm_relations[$1]}
%description
${description[$1]}
%install
cp -a "$root/." "%{buildroot}"
%post
$(script true "$1" start | sed 's/%/%%/g')
%preun
$(script '[ "$1" = 0 ]' "$1" stop | sed 's/%/%%/g')
%postun
$(script '[ "$1" = 0 ]' "$1" forget | sed 's/%/%%/g')
%files
%dir /usr/share/doc/${package[$1]}
$(find "$root" ! -type d -printf '/%P\n' | sort)
EOF
  rpmbuild --quiet -bb "$work/spec" -D "_topdir $work/top" -D "_dbpath $work/db" -D "_rpmdir $out" -D "_binary_payload w$level.gzdio" \
    -D '_build_name_fmt %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm' -D '__os_install_post %{nil}' -D '_build_id_links none' -D 'debug_package %{nil}'
}

declare -A tool=([deb]=dpkg-deb [rpm]=rpmbuild)
for format; do
  if ! command -v "${tool[$format]:-}" >/dev/null; then
    echo "package: the format $format needs ${tool[$format]:-to be deb or rpm}; FORMATS=deb or FORMATS=rpm builds only one" >&2
    exit 2
  fi
done
for format; do
  "$format" desktop
  "$format" hub
done
ls "$out"/karapace*"$version"*
