#!/usr/bin/env bash
# Builds a Debian 12 tree as the tar $1, with the packages $2 installed and the
# packages $3 in a repository inside the tree. See debian.go.
set -euo pipefail
out=$1 installed=$2
export AVAILABLE=$3

mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Release: bookworm' 'Identifier: Packages' | sed -n 1p)
[[ -n $mirror ]] || { echo "apt has no source for bookworm; add one and run apt-get update" >&2; exit 1; }

repository='
set -eu
mkdir -p "$1/srv/packages/partial"
if [ -n "$AVAILABLE" ]; then
  APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get install -qq -y --download-only -o "Dir::Cache::archives=$1/srv/packages" $AVAILABLE
fi
cd "$1/srv/packages"
rm -rf partial lock
for file in *.deb; do
  [ -e "$file" ] || continue
  plain=$(echo "$file" | tr % _)
  [ "$plain" = "$file" ] || mv "$file" "$plain"
  dpkg-deb --field "$plain"
  echo "Filename: ./$plain"
  stat -c "Size: %s" "$plain"
  echo "SHA256: $(sha256sum <"$plain" | cut -d" " -f1)"
  echo
done >Packages
echo "deb [trusted=yes] copy:/srv/packages ./" >"$1/etc/apt/sources.list"
rm -f "$1/etc/hosts" "$1/etc/resolv.conf" "$1/etc/hostname"
'

umask 022
mmdebstrap --quiet --variant=apt --format=tar ${installed:+"--include=$installed"} \
  --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  --customize-hook="$repository" bookworm "$out.part" "deb $mirror bookworm main"
mv "$out.part" "$out"
