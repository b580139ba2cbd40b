package keeping_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestPythonRunsNoOldCodeAfterACommitOrARestore(t *testing.T) {
	t.Parallel()
	rig.Require(t, "/usr/bin/python3")
	d := rig.NewDesk(t)
	const show = `cd /data; /usr/bin/python3 -c 'import m; print(m.V)'`

	// Python itself goes by whole seconds, so the first version is dated back.
	d.Sh("dev", "echo V=1 > /data/m.py; touch -d @1600000000 /data/m.py")
	d.Ctl("commit", "dev", "--as", "a")
	rig.Equal(t, withHostTools(d, "a", show+"; ls __pycache__ | grep -c pyc; echo V=2 > m.py"), "1\n1\n")
	d.Ctl("commit", "a", "--as", "b")
	rig.Equal(t, withHostTools(d, "b", show), "2\n")

	d.Sh("b", "echo V=3 > /data/m.py; touch -d @1700000000 /data/m.py")
	saved := rig.JSON[dbusapi.RestoreResult](d.Machine, "restore", "b", "base").SavedAs
	d.Ctl("restore", "b", string(saved))
	rig.Equal(t, withHostTools(d, "b", show), "3\n")
}

func TestAnImportNamesBytecodeThatWouldHideAnEdit(t *testing.T) {
	t.Parallel()
	rig.Require(t, "/usr/bin/python3")
	d := rig.NewDesk(t)
	const show = `cd /data; /usr/bin/python3 -c 'import m; print(m.V)'`
	d.Shell("echo V=1 > tree/data/m.py; karapacectl import tree dev")
	withHostTools(d, "dev", show)
	d.Shell("karapacectl commit dev --as used; karapacectl export used out")
	rig.Equal(t, strings.Contains(d.Try("import", "out", "same").Expect(0).Stderr, "Python"), false)

	d.Shell("echo V=2 > out/data/m.py; tar cf out.tar -C out .")
	for _, source := range []string{"out", "out.tar"} {
		d.Try("import", source, "edited").Expect(0, `miss any edit to "data/m.py"`, "--keep-times")
	}
	d.Ctl("import", "out", "edited", "--keep-times")
	rig.Equal(t, withHostTools(d, "edited", show), "2\n")
}

func TestMakeSeesAnEditInTheSameSecondAfterACommit(t *testing.T) {
	t.Parallel()
	rig.Require(t, "/usr/bin/make")
	d := rig.NewDesk(t)
	withHostTools(d, "dev", `cd /data; printf 'out: in\n\tcat in > out\n' > Makefile; echo old > out; echo new > in
		/usr/bin/touch -d @1600000000.2 out; /usr/bin/touch -d @1600000000.7 in`)

	d.Ctl("commit", "dev", "--as", "next")
	rig.Equal(t, withHostTools(d, "next", "cd /data; /usr/bin/make -s; cat out"), "new\n")
}

func TestPrivateFilesAreNamedAndCanBeExcluded(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", `mkdir /root/.ssh; echo k > /root/.ssh/id_rsa; echo ls > /root/.bash_history; echo t > /tmp/scratch; echo w > /work`)
	d.Try("commit", "dev", "--as", "leaky").Expect(0, "/root/.ssh/id_rsa", "/root/.bash_history", "/tmp/scratch", "--exclude")
	d.Try("commit", "dev", "--exclude", "[").Expect(2, "not a pattern")

	// What is left out exists only in the earlier version, which therefore stays.
	excludes := []string{"--exclude", "/root/.ssh", "--exclude", ".*_history", "--exclude", "/tmp/*", "--exclude", "/typo"}
	clean := d.Try(append([]string{"commit", "dev", "--as", "dev"}, excludes...)...).Expect(0, "stays as dev-", "fits --exclude /typo")
	rig.Equal(t, strings.Contains(clean.Stderr, "private"), false)
	rig.Equal(t, d.Sh("dev", "test ! -e /tmp/scratch; find /root /work -type f"), "/work\n")
}

func TestCommittedWorkOutlivesItsName(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	for _, file := range []string{"/one", "/two"} {
		d.Sh("dev", "echo work > "+file)
		d.Try("commit", "dev", "--as", "dev").Expect(0, "left for gc")
	}
	d.Try("gc").Expect(0, "removed 2 environments")
	d.Try("rm", "dev").Expect(1, "never pushed or saved", "--force")

	kept := "dev-" + d.Inspect("dev").ShortID
	d.Try("import", "tree", "dev").Expect(0, "stays as "+kept)
	d.Ctl("gc")
	rig.Equal(t, d.Sh(kept, "cat /one /two"), "work\nwork\n")

	d.Ctl("save", kept, "work.karapace")
	d.Ctl("rm", kept)
}

func TestAnUpdateIsLikeAFreshPull(t *testing.T) {
	t.Parallel()
	rig.Require(t, "/usr/bin/python3")
	rig.Require(t, "/usr/bin/gzip")
	author, d := rig.NewDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}
	usb := author.Path("usb")
	publish := func(version string) {
		rig.WriteFiles(t, author.Path("tree"), map[string]string{"data/m.py": "V=" + version})
		author.Ctl("import", "tree", "dev")
		author.Ctl("push", "dev", "--remote", usb)
	}
	publish("1")
	d.Ctl("pull", "dev", "--remote", usb)
	withHostTools(d, "dev", "cd /data; /usr/bin/python3 -c 'import m'; test -d __pycache__")

	publish("2")
	d.Try("pull", "dev", "--remote", usb).Expect(0, "left for gc", "unchanged")
	rig.Equal(t, withHostTools(d, "dev", "stat -c %h /data/a; /usr/bin/gzip -n /data/a"), "1\n")
}
