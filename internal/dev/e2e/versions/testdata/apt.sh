# Functions for a lead whose tree has this machine's apt and dpkg, and whose repository is the folder "repo".

# add_apt URL: makes the busybox tree a small Debian, with that repository as its only one.
add_apt() {
  local programs tool
  programs=$(echo /usr/bin/{apt-get,apt-cache,apt-mark,dpkg,dpkg-deb,dpkg-split,dpkg-query,dpkg-divert,dpkg-statoverride,update-alternatives,tar} /usr/lib/apt/methods/{http,copy,file,store})
  cp -L --parents $programs /usr/share/dpkg/*table $(ldd $programs | grep -o '/[^ :]* (' | cut -d' ' -f1 | sort -u) tree
  for tool in diff ldconfig start-stop-daemon; do ln -s busybox tree/bin/$tool; done

  mkdir -p tree/etc/apt/{apt.conf.d,preferences.d,sources.list.d} tree/etc/alternatives tree/var/{lib/dpkg/alternatives,lib/apt/lists,cache/apt,log/apt}
  touch tree/var/lib/dpkg/status
  printf 'root:x:0:0::/root:/bin/sh\n_apt:x:42:65534::/:/bin/false\n' >tree/etc/passwd
  printf 'root:x:0:\nnogroup:x:65534:\n' >tree/etc/group
  echo "deb [trusted=yes] $1 ./" >tree/etc/apt/sources.list
}

# package NAME VERSION [DEPENDS [POSTINST [SETTING]]]: publishes a program, a manual and a file of settings.
# ARCH may name its architecture, ALSO one more file, and FIELDS may hold further lines of its control file.
package() {
  local root=build/$1
  rm -rf "$root"
  mkdir -p repo "$root"/{DEBIAN,etc,usr/bin,"usr/share/doc/$1"}

  printf '#!/bin/sh\necho %s %s\n' "$1" "$2" >"$root/usr/bin/$1"
  [[ -z ${ALSO:-} ]] || install -D /dev/null "$root/$ALSO"
  echo "about $1" >"$root/usr/share/doc/$1/README"
  ln -s README "$root/usr/share/doc/$1/link"
  echo "${5:-default}" >"$root/etc/$1.conf"
  printf '#!/bin/sh -e\n%s\n' "${4:-}" >"$root/DEBIAN/postinst"
  chmod 755 "$root/DEBIAN" "$root/DEBIAN/postinst" "$root/usr/bin/$1"

  printf 'Package: %s\nVersion: %s\nArchitecture: %s\nMaintainer: t <t@example.org>\nDescription: t\n%b' "$1" "$2" "${ARCH:-all}" "${FIELDS:-}" >"$root/DEBIAN/control"
  [[ -z ${3:-} ]] || echo "Depends: $3" >>"$root/DEBIAN/control"
  echo "/etc/$1.conf" >"$root/DEBIAN/conffiles"
  (cd "$root" && md5sum "usr/bin/$1" "usr/share/doc/$1/README" ${ALSO:-}) >"$root/DEBIAN/md5sums"

  dpkg-deb -Zgzip --root-owner-group --build "$root" "repo/$1.deb" >/dev/null
  index
}

index() {
  local file
  for file in repo/*.deb; do
    dpkg-deb --field "$file"
    printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n\n' "${file#repo/}" "$(stat -c %s "$file")" "$(sha256sum <"$file" | cut -c-64)"
  done >repo/Packages
}

# release SCRIPT: runs a script in the tree, and makes the result the tree.
release() {
  karapacectl import tree making
  karapacectl run making -- sh -ec "$1; rm -rf /var/lib/apt/lists/* /var/cache/apt/*"
  karapacectl commit making --as made
  rm -rf tree
  karapacectl export made tree
  karapacectl rm --force made
  karapacectl rm --force making
}
