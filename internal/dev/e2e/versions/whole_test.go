package versions_test

import (
	"fmt"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestALanguagesPackageGoesWholeToOneSide(t *testing.T) {
	t.Parallel()
	rig.Require(t, "npm")

	// The real npm installs a release below the current folder.
	const install = `install() {
		mkdir -p $HOME/$1/package; echo "$1" > $HOME/$1/package/only-$1.js
		echo '{"name": "lib", "version": "'$1'", "bin": {"lib-'$1'": "only-'$1'.js"}}' > $HOME/$1/package/package.json
		tar -C $HOME/$1 -czf $HOME/$1.tgz package
		npm install --global --prefix "$PWD/usr/local" --offline --no-audit --no-update-notifier --silent $HOME/$1.tgz
	}
	`
	team := newTeam(t, install+`install 1.0.0`)
	user := team.join()

	user.Shell(install + `mkdir mine; cd mine; install 1.1.0`)
	user.Ctl("run", "dev", "--bind", user.Path("mine")+":/mine", "--", "sh", "-ec",
		`rm -r /usr/local/lib /usr/local/bin; cp -a /mine/usr/local/* /usr/local`)
	team.publish(install + `install 2.0.0`)

	update := user.update()
	rig.Equal(t, conflictsOf(update), "/usr/local/lib/node_modules/lib both-changed")
	user.expect(`cd /usr/local; ls bin; ls lib/node_modules/*; cat bin/*`,
		"lib-1.1.0\nonly-1.1.0.js\npackage.json\n1.1.0\n")
	user.Try("inspect", "dev").Expect(0, "stays whole at your 1.1.0; the new version has 2.0.0")
}

func TestOnlyTheLineThatBothChangedIsWithheld(t *testing.T) {
	t.Parallel()
	team := newTeam(t, `printf 'port=1\nhost=a\ntls=off\n' > etc/app.conf`)
	user := team.join()
	user.Sh("dev", `sed -i s/1/mine/ /etc/app.conf`)
	team.publish(`sed -i 's/1/2/; s/off/on/' etc/app.conf`)

	user.Try("update", "dev").Expect(0, "with 1 conflict", "other changes are applied")
	user.expect(`cat /etc/app.conf /etc/app.conf.karapace-new`, "port=mine\nhost=a\ntls=on\nport=2\nhost=a\ntls=on\n")
}

func TestTheBundleOfCertificatesIsGeneratedAgain(t *testing.T) {
	t.Parallel()
	rig.Require(t, "/usr/sbin/update-ca-certificates")

	const certificate = `certificate() {
		openssl req -x509 -newkey ed25519 -nodes -keyout /dev/null -subj /CN=$1 -out $2/$1.crt 2>/dev/null
	}
	`
	// The hook stands for Java's, which writes a store that cannot be merged.
	team := newTeam(t, certificate+`
		cp -L --parents /usr/sbin/update-ca-certificates /usr/bin/openssl \
			$(ldd /usr/bin/openssl | grep -o '/[^ :]* (' | cut -d' ' -f1) .
		for tool in mktemp find sort wc basename readlink run-parts ln chmod; do ln -sf busybox bin/$tool; done
		mkdir -p etc/ssl/certs etc/ca-certificates/update.d usr/local/share/ca-certificates
		printf '#!/bin/sh\n{ printf "\\0"; ls /etc/ssl/certs/*.pem; } > /etc/ssl/certs/store\n' \
			> etc/ca-certificates/update.d/hook
		chmod +x etc/ca-certificates/update.d/hook; touch etc/ca-certificates.conf
		for name in old theirs mine by-hand; do certificate $name data; done`)
	trust := func(name string) string {
		return "cp /data/" + name + ".crt /usr/local/share/ca-certificates; /usr/sbin/update-ca-certificates >/dev/null"
	}
	release := func(name string) {
		team.lead.Shell(aptScript + "release '" + trust(name) + "'")
		team.publish(``)
	}

	release("old")
	user := team.join()
	user.Sh("dev", trust("mine")+`; cat /data/by-hand.crt >> /etc/ssl/certs/ca-certificates.crt`)
	release("theirs")

	rig.Equal(t, conflictsOf(user.update()), "")
	user.expect(`cd /data
		test "$(cat mine.crt old.crt theirs.crt by-hand.crt)" = "$(grep . /etc/ssl/certs/ca-certificates.crt)"
		busybox tail -c +2 /etc/ssl/certs/store`,
		"/etc/ssl/certs/mine.pem\n/etc/ssl/certs/old.pem\n/etc/ssl/certs/theirs.pem\n")
}

// nativeDpkg tells the tree's own architecture, as in any real Debian.
const nativeDpkg = `printf '%s\n' 'Package: dpkg' 'Status: install ok installed' 'Version: 1.21' 'Maintainer: t' \
	'Description: t' "Architecture: $(dpkg --print-architecture)" '' >> tree/var/lib/dpkg/status; mkdir -p tree/var/lib/dpkg/info
	touch tree/var/lib/dpkg/info/dpkg.list
`

func TestAllThatAptRemembersFollows(t *testing.T) {
	t.Parallel()
	const (
		editor  = `'' 'update-alternatives --install /usr/bin/editor editor /usr/bin/NAME PRIORITY'`
		answers = "/var/cache/debconf/config.dat"
	)
	packagesAt := func(version string) string {
		return strings.ReplaceAll(`package pinned V; package own V; package wrapped V; package moded V; package spare V
			package nano V `+strings.NewReplacer("NAME", "nano", "PRIORITY", "40").Replace(editor)+`
			package vim V `+strings.NewReplacer("NAME", "vim", "PRIORITY", "30").Replace(editor)+`
			ARCH=i386 package foreign V
			`, " V", " "+version)
	}
	const base = `apt-get update; apt-get install -y pinned wrapped moded spare nano vim; mkdir -p /var/cache/debconf`

	team := newAptTeam(t, nativeDpkg+packagesAt("1")+`release '`+base+`; echo "Name: old/question" > `+answers+`'`)
	user := team.join()
	user.Sh("dev", `/usr/bin/dpkg --add-architecture i386; apt-get update; apt-get install -y foreign:i386 own
		apt-mark hold pinned own; apt-mark auto spare
		dpkg-divert --local --rename --add /usr/bin/wrapped; echo 'echo mine; wrapped.distrib' > /usr/bin/wrapped
		dpkg-statoverride --update --add root nogroup 2750 /usr/bin/moded
		update-alternatives --set editor /usr/bin/vim
		cp /usr/bin/spare /root/pager; update-alternatives --install /usr/bin/pager pager /root/pager 5
		printf '\nName: my/question\nValue: yes\n' >> `+answers)

	// The repository has only the newest version of each, as Debian's has. The
	// second round starts from a carried state.
	for _, version := range []string{"2", "3"} {
		team.release(packagesAt(version) + `release '` + base + `; printf "\nName: new/` + version + `\n" >> ` +
			answers + `'`)
		user.Try("update", "dev").Expect(0, "pinned 1 (the new version has "+version+")")

		rig.Equal(t, len(user.Inspect("dev").Conflicts), 0)
		user.expect(`foreign; pinned; own; sh /usr/bin/wrapped; editor; pager; /usr/bin/dpkg --verify pinned own`,
			strings.ReplaceAll("foreign V\npinned 1\nown 1\nmine\nwrapped V\nvim V\nspare 1\n", "V", version))
		user.expect(`/usr/bin/dpkg --print-foreign-architectures; apt-mark showhold; apt-mark showauto
			dpkg-divert --truename /usr/bin/wrapped
			dpkg-statoverride --list; stat -c '%G %a' /usr/bin/moded; update-alternatives --query editor | grep Status
			grep -e yes -e new/`+version+` `+answers,
			"i386\nown\npinned\nspare\n/usr/bin/wrapped.distrib\nroot nogroup 2750 /usr/bin/moded\nnogroup 2750\n"+
				"Status: manual\nName: new/"+version+"\nValue: yes\n")
	}
}

func TestARenamedPackageIsFollowedByItsSuccessor(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `package tool 1`)
	user := team.join()
	user.Sh("dev", `apt-get update; apt-get install -y tool`)

	team.release(`rm repo/tool.deb; FIELDS='Provides: tool\n' package lookalike 1
		FIELDS='Provides: tool\nReplaces: tool\n' package tool-ng 2; echo v1 > tree/etc/motd`)
	result := user.Try("update", "dev").Expect(0, "tool is now tool-ng")
	rig.Equal(t, user.packages(), "ii tool-ng=2")
	rig.Equal(t, strings.Contains(result.Stdout, "installed tool-ng"), true)
}

func TestARepositoryInAFolderOfTheHostIsNamedAndHoldsNothingElseUp(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `package lib 1; package private 1 lib; cp -r repo outside; rm repo/*.deb; package tool 1`)
	user := team.join()

	const source = "deb [trusted=yes] file:/home/me/repo ./\n"
	user.Ctl("run", "dev", "--bind", team.lead.Path("outside")+":/home/me/repo", "--", "sh", "-ec",
		fmt.Sprintf(`printf '%s' > /etc/apt/sources.list.d/mine.list; apt-get update
			apt-get install -y private tool`, source))
	team.publish(`echo v1 > etc/motd`)

	user.Try("update", "dev").Expect(1, "your package private 1",
		"/home/me/repo (in /etc/apt/sources.list.d/mine.list)",
		"--without lib --without private")
	user.update("--without", "lib", "--without", "private")
	rig.Equal(t, user.packages(), "ii tool=1")
	user.expect(`cat /etc/apt/sources.list.d/mine.list`, source)
}
