package cyclonedx

import (
	"testing"

	"karapace.org/karapace/dbusapi"
)

func TestPackageURLs(t *testing.T) {
	for _, c := range []struct{ manager, distribution, release, name, version, arch, want string }{
		{"apt", "debian", "12", "g++", "4:12.2.0-3+b1", "amd64", "pkg:deb/debian/g%2B%2B@4:12.2.0-3%2Bb1?arch=amd64&distro=debian-12"},
		{"dnf", "fedora", "41", "vim", "2:9.1-1.fc41", "x86_64", "pkg:rpm/fedora/vim@9.1-1.fc41?arch=x86_64&distro=fedora-41&epoch=2"},
		{"zypper", "opensuse-leap", "15.6", "jq", "1.6-3", "noarch", "pkg:rpm/opensuse/jq@1.6-3?arch=noarch&distro=opensuse-leap-15.6"},
		{"pacman", "arch", "", "zlib", "1:1.3-2", "x86_64", "pkg:alpm/arch/zlib@1:1.3-2?arch=x86_64"},
		{"apt", "", "", "a b?", "1~rc", "", "pkg:deb/unknown/a%20b%3F@1~rc"},
	} {
		list := dbusapi.PackagesResult{Manager: c.manager, Distribution: c.distribution, Release: c.release}
		if got := packageURL(list, dbusapi.Package{Name: c.name, Version: c.version, Arch: c.arch}); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func TestAPackageThatIsInstalledTwiceIsOneComponent(t *testing.T) {
	twice := dbusapi.Package{Name: "gpg-pubkey", Version: "1-1"}
	document := New(dbusapi.PackagesResult{Manager: "dnf", Packages: []dbusapi.Package{twice, twice}}, "1")
	if len(document.Components) != 1 {
		t.Fatalf("got %v", document.Components)
	}
}
