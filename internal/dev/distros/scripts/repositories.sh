#!/usr/bin/env bash
# Usage: repositories.sh SITE SCRATCH
# Publishes catalogue.txt as SITE/DAY/FORMAT/REPOSITORY, each signed with the key SITE/REPOSITORY.asc.
# The day "forged" is day 1, but for a stranger who has signed the vendor's repository and offers his own key there.
set -euo pipefail
site=$1 work=$2/repositories
catalogue=$(dirname "$0")/catalogue.txt
mkdir -p "$site" "$work"
GNUPGHOME=$(mktemp -d)
export GNUPGHOME GPG_TTY=/dev/null
trap 'gpgconf --kill all; rm -rf "$GNUPGHOME"' EXIT

for key in main vendor stranger; do
  gpg --batch --quiet --passphrase '' --quick-generate-key "$key <$key@example.org>" rsa2048 sign never
  gpg --armor --export "$key@example.org" >"$site/$key.asc"
done
sign() { gpg --batch --quiet --yes --digest-algo SHA256 --local-user "$1@example.org" "${@:2}"; }

# Each of these three takes the variables of a line of the catalogue, and leaves a package in $root.FORMAT.
deb() {
  local -A arches=([64]=$(dpkg --print-architecture) [32]=i386 [all]=all)
  cp -a "$root" "$root.d"
  mkdir "$root.d/DEBIAN"
  printf '%s\n' "Package: $name" "Version: $version-1" "Architecture: ${arches[$arch]}" 'Maintainer: t <t@example.org>' \
    'Description: t' ${needs:+"Depends: $needs"} ${recommends:+"Recommends: $recommends"} ${source:+"Source: $source"} \
    ${provides:+"Provides: $provides"} ${conflicts:+"Conflicts: $conflicts"} ${group:+"Task: $group"} \
    ${several:+'Multi-Arch: same'} >"$root.d/DEBIAN/control"
  [[ $several ]] || echo "/etc/$name.conf" >"$root.d/DEBIAN/conffiles"
  [[ -z $script ]] || install <(printf '#!/bin/sh\n%s\n' "$script") "$root.d/DEBIAN/postinst"
  (cd "$root" && md5sum usr/bin/*) >"$root.d/DEBIAN/md5sums"
  dpkg-deb -Zgzip --build "$root.d" "$root.deb/${name}_${version#*:}-1_${arches[$arch]}.deb" >/dev/null
}

rpm() {
  local -A arches=([64]=$(uname -m) [32]=i686 [all]=noarch)
  local epoch=${version%"${version#*:}"} sub=${source:+-n $name}
  printf '%s\n' "Name: ${source:-$name}" ${epoch:+"Epoch: ${epoch%:}"} "Version: ${version#*:}" 'Release: 1' \
    'License: none' 'AutoReqProv: no' ${source:+'Summary: t' %description "%package $sub"} 'Summary: t' \
    ${needs:+"Requires: $needs${several:+%{?_isa\}}"} ${recommends:+"Recommends: $recommends"} \
    ${provides:+"Provides: $provides"} ${conflicts:+"Conflicts: $conflicts"} "%description $sub" \
    %install "cp -a '$root'/* %{buildroot}" ${script:+"%post $sub" "$script"} \
    "%files $sub" '/usr/bin/*' >"$root.spec"
  [[ $several ]] || echo "%config(noreplace) /etc/$name.conf" >>"$root.spec"
  rpmbuild --quiet -bb --target "${arches[$arch]}" -D "_topdir $root.top" "$root.spec" >/dev/null \
    -D '__os_install_post %{nil}' -D '__check_files %{nil}' -D '_binary_payload w1.gzdio'
  mv "$root.top"/RPMS/*/*.rpm "$root.rpm"
}

pacman() {
  local -A arches=([64]=$(uname -m) [32]=$(uname -m) [all]=any)
  local prefix=
  [[ $arch != 32 ]] || prefix=lib32-
  cp -a "$root" "$root.p"
  printf '%s\n' "pkgname = $prefix$name" "pkgbase = ${source:-$prefix$name}" "pkgver = $version-1" 'size = 1' \
    "arch = ${arches[$arch]}" ${needs:+"depend = $prefix$needs"} ${recommends:+"optdepend = $recommends"} \
    ${provides:+"provides = $provides"} ${conflicts:+"conflict = $conflicts"} ${group:+"group = $group"} \
    >"$root.p/.PKGINFO"
  [[ $several ]] || echo "backup = etc/$name.conf" >>"$root.p/.PKGINFO"
  [[ -z $script ]] || echo "post_install() { $script; }" >"$root.p/.INSTALL"
  (cd "$root" && bsdtar -czf "$root.p/.MTREE" --format=mtree --options='!all,type,sha256' -- *)
  (cd "$root.p" && bsdtar --zstd -cf "$root.pacman/$prefix$name-$version-1-${arches[$arch]}.pkg.tar.zst" .[A-Z]* *)
}

# publish takes the variables of a line of the catalogue, and the days.
publish() {
  root=$work/$name-${version#*:}-$arch
  mkdir -p "$root/usr/bin" "$root".{deb,rpm,pacman}
  echo "echo $name $version" >"$root/usr/bin/$name.$arch"
  [[ $several ]] || install -D -m644 <(echo "setting=$version") "$root/etc/$name.conf"

  for format in "${formats[@]}"; do
    $format
    for day; do
      folder=$site/$day/$format/$repository
      mkdir -p "$folder"
      cp "$root.$format"/* "$folder"
    done
  done
}

formats=(deb rpm pacman)
while read -r repository days name version arch relations; do
  [[ $repository && $repository != '#'* ]] || continue
  needs='' recommends='' provides='' conflicts='' group='' source='' several='' script=''
  for relation in $relations; do declare "$relation"; done
  script=${script:+"echo configured >/var/lib/$name.state"}
  [[ $days != *1* ]] || days+=f
  read -ra days < <(sed 's/./& /g; s/b/base/; s/f/forged/' <<<"$days")
  publish "${days[@]}"
done <"$catalogue"

# A tree's own architecture is that of its package dpkg or rpm. openSUSE's groups are packages that provide a pattern.
repository=main version=1.0 arch=64 needs=''
name=dpkg formats=(deb) && publish base
name=rpm provides=/bin/sh formats=(rpm) && publish base
name=patterns-tools needs='compiler debugger' provides='pattern() = tools' && publish 1 2 forged

cat >"$work/comps.xml" <<'EOF'
<?xml version="1.0" encoding="UTF-8"?>
<comps><group><id>tools</id><name>Development Tools</name><description>t</description><packagelist>
<packagereq type="mandatory">compiler</packagereq><packagereq type="default">debugger</packagereq>
<packagereq type="optional">nicety</packagereq>
</packagelist></group></comps>
EOF

# index signs and lists a repository. pacman's list is made later, by the repo-add of its own tree.
index() {
  local day=$1 repository=$2 key=$2 groups=()
  [[ $day/$repository != forged/vendor ]] || key=stranger
  [[ $repository != main ]] || groups=(--groupfile "$work/comps.xml")

  cd "$site/$day/deb/$repository"
  for file in *.deb; do
    dpkg-deb --field "$file"
    printf 'Filename: ./%s\nSize: %s\nSHA256: %.64s\n\n' "$file" "$(stat -c %s "$file")" "$(sha256sum "$file")"
  done >Packages
  printf 'Date: %s\nSHA256:\n %.64s %s Packages\n' "$(date -Ru -d yesterday)" "$(sha256sum Packages)" \
    "$(stat -c %s Packages)" | sign "$key" --clearsign >InRelease

  cd "$site/$day/rpm/$repository"
  rpmsign --addsign -D "_gpg_name $key@example.org" -D "__gpg $(command -v gpg)" ./*.rpm >/dev/null
  createrepo_c --quiet --no-database "${groups[@]}" .
  sign "$key" --armor --detach-sign repodata/repomd.xml
  cp "$site/$key.asc" repodata/repomd.xml.key

  cd "$site/$day/pacman/$repository"
  for file in *.zst; do sign "$key" --detach-sign "$file"; done
}

index 1 main
index 2 main
for day in 1 2 forged; do index $day vendor; done
for format in deb rpm pacman; do
  rm -r "$site/forged/$format/main"
  ln -s "../../1/$format/main" "$site/forged/$format/main"
done
