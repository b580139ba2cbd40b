#!/usr/bin/env bash
# Usage: settings.sh MANAGER
# Runs inside a tree. It gives the manager the settings of its distribution's official container image,
# and installs the base's packages. A test puts its server's address in place of @SITE@.
set -euo pipefail
site=/tmp/site

cp /usr/share/base-passwd/passwd.master /etc/passwd
cp /usr/share/base-passwd/group.master /etc/group
ldconfig
[[ ! -e /usr/bin/mawk ]] || ln -s mawk /usr/bin/awk

release() { rm -f /etc/os-release && printf 'ID=%s\nVERSION_ID="%s"\n' "$@" >/etc/os-release; }

# As in debuerreotype, which makes Debian's images. The vendor's key is a file that its source names.
debian() {
  release debian 13
  mkdir -p /etc/apt/keyrings /var/lib/dpkg/{info,updates}
  touch /var/lib/dpkg/status
  cat >/etc/apt/apt.conf.d/docker <<'EOF'
DPkg::Post-Invoke { "rm -f /var/cache/apt/archives/*.deb /var/cache/apt/*.bin || true"; };
APT::Update::Post-Invoke { "rm -f /var/cache/apt/archives/*.deb /var/cache/apt/*.bin || true"; };
Dir::Cache::pkgcache "";
Dir::Cache::srcpkgcache "";
Acquire::GzipIndexes "true";
Acquire::Languages "none";
Apt::AutoRemove::SuggestsImportant "false";
EOF
  echo force-unsafe-io >/etc/dpkg/dpkg.cfg.d/docker
  for repository in main vendor; do
    cp $site/$repository.asc /etc/apt/keyrings
    printf '%s\n' 'Types: deb' "URIs: @SITE@/deb/$repository" 'Suites: ./' \
      "Signed-By: /etc/apt/keyrings/$repository.asc" >/etc/apt/sources.list.d/$repository.sources
  done
  dpkg --add-architecture i386
  dpkg --install $site/base/deb/main/*.deb
}

# rpm_repositories trusts the distribution's key. The vendor's is only named, as in the file that a vendor hands out.
rpm_repositories() {
  mkdir -p "$1" /etc/rpm /etc/pki/rpm-gpg /usr/lib/sysimage/rpm
  # The images lack the plug-in unshare, which fails in any container.
  rm -rf /var/lib/rpm /usr/lib/rpm/macros.d/macros.transaction_unshare
  ln -s ../../usr/lib/sysimage/rpm /var/lib/rpm
  printf '%s\n' '%_dbpath /usr/lib/sysimage/rpm' '%_install_langs en_US' >/etc/rpm/macros
  cp $site/main.asc /etc/pki/rpm-gpg
  rpm --import /etc/pki/rpm-gpg/main.asc
  printf '%s\n' '[main-repository]' name=main 'baseurl=@SITE@/rpm/main' enabled=1 gpgcheck=1 "${@:2}" \
    gpgkey=file:///etc/pki/rpm-gpg/main.asc >"$1/main.repo"
  printf '%s\n' '[vendor]' name=vendor 'baseurl=@SITE@/rpm/vendor' enabled=1 gpgcheck=1 "${@:2}" \
    'gpgkey=@SITE@/vendor.asc' >"$1/vendor.repo"
}

# As in fedora-release's 20-fedora-defaults.conf and Fedora's kiwi description. Debian's extra plug-ins go.
fedora() {
  release fedora 44
  rpm_repositories /etc/yum.repos.d
  rm -rf /etc/dnf/libdnf5-plugins/local.conf /usr/lib/*/libdnf5/plugins/local.so
  mkdir -p /etc/dnf/vars
  echo 44 >/etc/dnf/vars/releasever
  printf '%s\n' '[main]' best=False skip_if_unavailable=True tsflags=nodocs "$2=True" >/etc/dnf/dnf.conf
  "$1" -y --disablerepo='*' install $site/base/rpm/main/*.rpm
}

# As in opensuse-tumbleweed-image's config.sh. Debian builds rpm without openSUSE's format of database.
opensuse() {
  release opensuse-tumbleweed 20261201
  rpm_repositories /etc/zypp/repos.d autorefresh=1
  printf '%s\n' '[main]' 'solver.onlyRequires = true' 'rpm.install.excludedocs = yes' >/etc/zypp/zypp.conf
  : >/etc/zypp/systemCheck # It asks for a package glibc.
  rpm --install --nodeps $site/base/rpm/main/*.rpm
  install -D -m644 /dev/null /var/lib/zypp/AutoInstalled # Without it, zypper guesses from its log.
}

# As in archlinux-docker, whose keyring lacks its secret key. pacman takes a vendor's key only by hand.
arch() {
  release arch 20261201.0
  echo 'alpm:x:969:969::/:/usr/bin/nologin' >>/etc/passwd
  echo 'alpm:x:969:' >>/etc/group
  mkdir -p /etc/pacman.d /var/lib/pacman /var/cache/pacman/pkg /usr/share/libalpm/hooks
  echo 'Server = @SITE@/pacman/$repo' >/etc/pacman.d/mirrorlist
  {
    printf '%s\n' '[options]' 'HoldPkg = pacman glibc' 'Architecture = auto' NoProgressBar VerbosePkgLists \
      'ParallelDownloads = 5' 'SigLevel = Required DatabaseOptional' 'LocalFileSigLevel = Optional' \
      'NoExtract = usr/share/doc/* usr/share/man/*'
    case $(pacman -S --help) in
    *disable-sandbox-filesystem*) printf '%s\n' 'DownloadUser = alpm' DisableSandboxFilesystem ;;
    *disable-sandbox*) printf '%s\n' 'DownloadUser = alpm' DisableSandbox ;;
    esac
    printf '[%s]\nInclude = /etc/pacman.d/mirrorlist\n' main vendor
  } >/etc/pacman.conf
  printf '%s\n' '[Trigger]' 'Operation = Install' 'Operation = Upgrade' 'Type = Package' 'Target = *' '[Action]' \
    'When = PostTransaction' 'Exec = /usr/bin/find /var/cache/pacman/pkg/ -type f -delete' \
    >/usr/share/libalpm/hooks/package-cleanup.hook

  pacman-key --init
  pacman-key --add $site/{main,vendor}.asc
  pacman-key --lsign-key {main,vendor}@example.org
  rm -rf /etc/pacman.d/gnupg/{S.*,private-keys-v1.d/*,openpgp-revocs.d/*}
  pacman --noconfirm -U $site/base/pacman/main/*.zst

  for folder in $site/{1,2}/pacman/* $site/forged/pacman/vendor; do
    repo-add --quiet "$folder/${folder##*/}.db.tar.gz" "$folder"/*.zst
  done
}

case $1 in
apt) debian ;;
dnf5) fedora dnf5 pkg_gpgcheck ;;
dnf4) fedora dnf gpgcheck ;;
zypper) opensuse ;;
pacman) arch ;;
esac
rm -rf /var/log/* /var/cache/{dnf,libdnf5}/*
