package distros

// Manager has what a person types for one package manager.
type Manager struct {
	Name string
	// Install, Upgrade and Remove take packages. The first two read the repositories' lists first. Install
	// leaves out recommended packages, agrees to replace one, and trusts the vendor's key.
	Install, Upgrade, Remove string
	// List prints "NAME VERSION ARCH" for each package, and Requested the names of those that were asked for.
	List, Requested string

	// OneVersion asks for a version of tool, Group for the group tools, and Foreign for the 32-bit headers.
	OneVersion, Group, Foreign string
}

const rpmList = `rpm -qa --qf '%{NAME} %{EPOCHNUM}:%{VERSION}-%{RELEASE} %{ARCH}\n' | sed 's/ 0:/ /; /^gpg-pubkey/d'`

// The managers.
var (
	Apt = Manager{
		Name:    "apt",
		Install: "apt-get update && apt-get -y --no-install-recommends install",
		Upgrade: "apt-get update && apt-get -y install --only-upgrade", Remove: "apt-get -y remove",
		List: `dpkg-query -W -f '${db:Status-Status} ${Package} ${Version} ${Architecture}\n' |
			sed -n 's/^installed //p'`,
		Requested:  "apt-mark showmanual | sed 's/:.*//'",
		OneVersion: "tool=1.0-1", Group: "tools^", Foreign: "headers:i386",
	}
	Dnf5 = dnf("dnf5", "dnf5")
	Dnf4 = dnf("dnf4", "dnf")
	// Debian builds zypper without the spelling pattern:tools, so the group is asked for by what that stands for.
	Zypper = Manager{
		Name:    "zypper",
		Install: "zypper -n --gpg-auto-import-keys install --no-recommends --force-resolution",
		Upgrade: "zypper -n --gpg-auto-import-keys update", Remove: "zypper -n --no-refresh remove",
		List:       rpmList,
		Requested:  `zypper -n --disable-repositories search -i -t package | sed -n 's/^i+ *| \([^ ]*\) .*/\1/p'`,
		OneVersion: "tool=1.0", Group: "pattern()=tools", Foreign: "headers-32bit",
	}
	// A repository of pacman has one version of each package.
	Pacman = Manager{
		Name:    "pacman",
		Install: "pacman --noconfirm --ask=4 -Syu", Upgrade: "pacman --noconfirm -Sy", Remove: "pacman --noconfirm -R",
		List:       `pacman -Qi | sed -n 's/^\(Name\|Version\|Architecture\) *: //p' | paste -d' ' - - -`,
		Requested:  "pacman -Qqe",
		OneVersion: "tool=2.0-1", Group: "tools", Foreign: "lib32-headers",
	}
)

func dnf(name, program string) Manager {
	return Manager{
		Name:    name,
		Install: program + " -y --refresh --setopt=install_weak_deps=False install --allowerasing",
		Upgrade: program + " -y --refresh upgrade", Remove: program + " -y remove",
		List: rpmList,
		Requested: program + ` -q --disablerepo='*' repoquery --installed --qf '%{name} %{reason}\n' |
			sed '/ .*[Dd]ependency$/d; s/ .*//'`,
		OneVersion: "tool-1.0", Group: "@tools", Foreign: "headers.i686",
	}
}
