#!/usr/bin/env bash
# Usage: make.sh DIR SUITE MANAGER...
# Makes DIR/site, with signed repositories, and for each manager DIR/MANAGER, a tree of Debian's SUITE.
set -euo pipefail
out=$1 suite=$2
shift 2
scripts=$(dirname "$(realpath "$0")")
work=$out/work
umask 022

mirror=$(apt-get indextargets --format '$(REPO_URI)' \
  'Origin: Debian' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
[[ -n $mirror ]] || { echo "apt has no source for Debian; add one and run apt-get update" >&2; exit 1; }

# apt gets a state of its own, in which nothing is installed.
mkdir -p "$work"/{lists,archives}/partial
touch "$work/status"
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$work/sources.list"
apt() {
  apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=/dev/null \
    -o "Dir::State::Lists=$work/lists" -o "Dir::State::status=$work/status" -o "Dir::Cache=$work" \
    -o Dir::Cache::pkgcache=pkgcache.bin -o APT::Sandbox::User=root -o APT::Install-Recommends=false \
    -o Acquire::IndexTargets::deb::DEP-11::DefaultEnabled=false "$@"
}
apt update

declare -A needs=(
  [apt]='apt dpkg diffutils gpgv mawk tar' [dnf5]='dnf5' [dnf4]='dnf' [zypper]='zypper curl findutils gpg'
  [pacman]='pacman-package-manager gpg gpg-agent gettext-base libarchive-tools findutils gzip mawk'
)
# These are unpacked without what they need only for building packages.
declare -A bare=([dnf5]=rpm [dnf4]=rpm [zypper]=rpm [pacman]=makepkg)

# unpack lays out a manager and a shell. No package's script runs, which would take minutes.
unpack() {
  local tree=$out/$1 files
  files=$(apt install --print-uris -o Dir::Cache::archives=/nonexistent/ "${@:2}" | cut -d' ' -f2)
  # Debian's builds depend on these, and do not use them to install.
  [[ $1 == dnf4 ]] || files=$(grep -Ev '^((lib)?python3|libmagic-mgc|libc-gconv|sqlite3)' <<<"$files")
  mkdir -p "$tree"/usr/{bin,sbin,lib,lib64}
  ln -s usr/{bin,sbin,lib,lib64} "$tree"
  for file in $files ${bare[$1]:+$(cd "$work/archives" && echo "${bare[$1]}"_*.deb)}; do
    dpkg-deb --fsys-tarfile "$work/archives/$file" |
      tar -x -C "$tree" --keep-directory-symlink --exclude=./usr/share/{doc,info,locale,man}
  done
}

inside() {
  bwrap --unshare-pid --unshare-net --die-with-parent --bind "$out/$1" / --dev /dev --proc /proc --tmpfs /tmp \
    --bind "$out/site" /tmp/site --ro-bind "$scripts" /tmp/scripts \
    --clearenv --setenv PATH /usr/sbin:/usr/bin --setenv HOME /tmp --setenv LC_ALL C.UTF-8 "${@:2}"
}

bash "$scripts/repositories.sh" "$out/site" "$work" &
jobs=($!)
shell=(base-files base-passwd bash coreutils dash grep libc-bin sed)
for manager; do
  read -ra wanted <<<"${needs[$manager]}"
  apt install -y --download-only "${shell[@]}" "${wanted[@]}"
  [[ -z ${bare[$manager]:-} ]] || (cd "$work/archives" && apt download "${bare[$manager]}")
  unpack "$manager" "${shell[@]}" "${wanted[@]}" &
  jobs+=($!)
done
for job in "${jobs[@]}"; do wait "$job"; done

for manager; do
  inside "$manager" bash /tmp/scripts/settings.sh "$manager"
  chown -R 65534:65534 "$out/$manager" # Tests run as this user, and lay overlays on the tree.
done
rm -rf "$work"
