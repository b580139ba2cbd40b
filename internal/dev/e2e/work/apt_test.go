package work_test

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// debianTree adds this machine's apt and dpkg to the tree, and a repository with
// one package that has a file of another user and calls chown.
const debianTree = `
programs="/usr/bin/apt-get /usr/bin/dpkg /usr/bin/dpkg-deb /usr/bin/dpkg-split /usr/bin/tar /usr/lib/apt/methods/copy /usr/lib/apt/methods/store"
cp -L --parents $programs /usr/share/dpkg/*table $(ldd $programs | grep -o '/[^ :]* (' | cut -d' ' -f1 | sort -u) tree
for tool in diff ldconfig start-stop-daemon; do ln -s busybox tree/bin/$tool; done
mkdir -p tree/etc/apt/{apt.conf.d,preferences.d,sources.list.d} tree/var/{lib/dpkg,lib/apt/lists,cache/apt,log/apt} tree/repo
touch tree/var/lib/dpkg/status
printf 'root:x:0:0::/root:/bin/sh\n_apt:x:42:65534::/:/bin/false\n' > tree/etc/passwd
printf 'root:x:0:\nutmp:x:43:\n' > tree/etc/group
echo 'deb [trusted=yes] copy:/repo ./' > tree/etc/apt/sources.list

mkdir -p package/{DEBIAN,usr/bin}
printf 'Package: greeter\nVersion: 1\nArchitecture: all\nMaintainer: ci <ci@example.org>\nDescription: greets\n' > package/DEBIAN/control
printf '#!/bin/sh -e\nchown _apt:utmp /usr/bin/greet\n' > package/DEBIAN/postinst
printf '#!/bin/sh\necho greetings\n' > package/usr/bin/greet
chmod 755 package/DEBIAN package/DEBIAN/postinst package/usr/bin/greet
dpkg-deb -Zgzip --build package tree/repo/greeter.deb
{ cat package/DEBIAN/control; echo "Filename: ./greeter.deb"; stat -c 'Size: %s' tree/repo/greeter.deb
  echo "SHA256: $(sha256sum < tree/repo/greeter.deb | cut -d' ' -f1)"; } > tree/repo/Packages
karapacectl import tree dev`

func TestInstallAPackageAndShareIt(t *testing.T) {
	t.Parallel()
	rig.Require(t, "apt-get")
	d, reader, remote := rig.NewDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}, rig.TempDir(t)
	d.Shell(debianTree)
	d.Ctl("run", "dev", "--no-network", "--", "sh", "-c", "apt-get update && apt-get install -y greeter && rm /etc/old")
	d.Try("diff", "dev").Expect(0, "A /usr/bin/greet\n", "D /etc/old\n")
	d.Commit("--as", "greeter")
	d.Ctl("push", "greeter", "--remote", remote)
	reader.Ctl("pull", "greeter", "--remote", remote)
	rig.Equal(t, reader.Sh("greeter", "greet; test ! -e /etc/old"), "greetings\n")
}
