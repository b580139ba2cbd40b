package packages

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// otherManagers has Debian's builds of dnf, zypper and pacman, and the tools that make their repositories.
var otherManagers = rig.Debian{Installed: []string{"createrepo-c", "dnf", "libarchive-tools", "makepkg", "pacman-package-manager", "rpm", "zypper"}}

func TestMain(m *testing.M) {
	if rig.AllPackageTests() {
		rig.SharedDebian.Prepare()
		otherManagers.Prepare()
	}
	os.Exit(rig.Main(m, rig.Setup{}))
}

//go:embed testdata/repository.sh
var repositoryScript string

func extract(t *testing.T, tar string) string {
	dir := rig.TempDir(t)
	rig.Run(t, exec.Command("tar", "-xpf", tar, "-C", dir, "--exclude=./dev/*", "--exclude=./srv/packages")).Expect(0)
	return dir
}

// on returns a system without changes on top of another.
func on(t *testing.T, below System) System {
	return System{Lowers: below.view().layers, Dir: rig.TempDir(t)}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		rig.Check(t, err)
		return value
	}
}

// listing shows the test packages, with a star on those that were asked for.
func listing(t *testing.T, m Manager, sys System) string {
	t.Helper()
	var words []string
	for _, p := range must(m.Installed(t.Context(), sys))(t) {
		if word := p.Key() + "=" + p.Version; slices.Contains([]string{"app", "lib", "spare"}, p.Name) {
			if p.Requested {
				word += "*"
			}
			words = append(words, word)
		}
	}
	return strings.Join(words, " ")
}

func TestApt(t *testing.T) {
	rig.RequireAllPackageTests(t)
	exercise(t, "apt", extract(t, rig.SharedDebian.Tar(t)))
}

func TestOtherManagers(t *testing.T) {
	rig.RequireAllPackageTests(t)
	tree := extract(t, otherManagers.Tar(t))
	for _, name := range []string{"dnf", "zypper", "pacman"} {
		t.Run(name, func(t *testing.T) { exercise(t, name, tree) })
	}
}

// exercise runs a real manager against a small repository. Its versions have an epoch, the awkward case.
func exercise(t *testing.T, name, tree string) {
	ctx := t.Context()
	script := func(sys System, args ...string) System {
		t.Helper()
		rig.Check(t, sys.Run(ctx, Command{Args: append([]string{"bash", "-c", repositoryScript, "repository.sh", name}, args...)}))
		return sys
	}

	base := script(script(System{Lowers: []string{tree}, Dir: rig.TempDir(t)}, "setup"), "publish", "1:1.0")
	m := must(Detect(base))(t)
	rig.Equal(t, m.Name(), name)
	// zypper cannot cope with a database that has become empty, so floor always stays.
	must(m.Apply(ctx, base, Change{Install: []string{"floor", "spare"}}))(t)
	rig.Equal(t, listing(t, m, base), "spare=1:1.0-1*")

	online := on(t, base)
	rig.Check(t, m.Refresh(ctx, online))
	pins := must(m.Resolve(ctx, online, []string{"app"}, nil))(t)
	archives := must(m.Fetch(ctx, online, pins))(t)

	mine := on(t, base)
	rig.Check(t, m.InstallArchives(ctx, mine, archives, []string{"app"}))
	rig.Equal(t, listing(t, m, mine), "app=1:1.0-1* lib=1:1.0-1 spare=1:1.0-1*")

	t.Run("every change is a package's or the database", func(t *testing.T) { checkFiles(t, m, mine) })

	t.Run("a change is made again with newer versions", func(t *testing.T) {
		change := Compare(must(m.Installed(ctx, base))(t), must(m.Installed(ctx, mine))(t))
		rig.Equal(t, fmt.Sprint(change), "{[app] [] [] [lib]}")
		change.Remove, change.Extras = []string{"spare"}, []string{"lib", "withdrawn"}

		next := on(t, script(on(t, base), "publish", "1:2.0"))
		rig.Equal(t, fmt.Sprint(must(m.Apply(ctx, next, change))(t)), "[withdrawn]")
		rig.Equal(t, listing(t, m, next), "app=1:2.0-1* lib=1:2.0-1")

		_, err := m.Apply(ctx, on(t, next), Change{Install: []string{"withdrawn"}})
		rig.Equal(t, unavailable(t, err), "withdrawn")

		stale := on(t, System{Lowers: next.Lowers})
		rig.Check(t, m.Refresh(ctx, stale))
		_, err = m.Fetch(ctx, stale, pins)
		rig.Equal(t, unavailable(t, err), "app 1:1.0-1, lib 1:1.0-1")
	})

	t.Run("upgrades, marks and extras", func(t *testing.T) {
		next := script(on(t, base), "publish", "1:2.0")
		must(m.Apply(ctx, next, Change{Upgrade: []string{"spare"}, Extras: []string{"lib"}}))(t)
		rig.Equal(t, listing(t, m, next), "lib=1:2.0-1 spare=1:2.0-1*")

		must(m.Apply(ctx, next, Change{Install: []string{"lib"}}))(t)
		rig.Equal(t, listing(t, m, next), "lib=1:2.0-1* spare=1:2.0-1*")
	})

	t.Run("preferred versions are kept", func(t *testing.T) {
		if name == "pacman" {
			t.Skip("a repository of pacman has one version of each package")
		}
		both := script(on(t, base), "publish", "1:1.0", "1:2.0")
		rig.Check(t, m.Refresh(ctx, both))

		chosen := must(m.Resolve(ctx, both, []string{"app"}, []Archive{{Name: "app", Version: "1:1.0-1"}}))(t)
		rig.Equal(t, len(chosen), 2)
		rig.Equal(t, chosen[0].Version+" "+chosen[1].Version, "1:1.0-1 1:1.0-1")
	})

	t.Run("without the repository only a removal works", func(t *testing.T) {
		cut := on(t, base)
		rig.Check(t, cut.Run(ctx, Command{Args: []string{"rm", "-r", "/srv/repo"}}))

		_, err := m.Apply(ctx, on(t, cut), Change{Install: []string{"app"}})
		if err == nil || !strings.Contains(err.Error(), "cannot get the package lists") {
			t.Fatalf("got %v", err)
		}
		must(m.Apply(ctx, cut, Change{Remove: []string{"spare"}}))(t)
		rig.Equal(t, listing(t, m, cut), "")
	})
}

func unavailable(t *testing.T, err error) string {
	t.Helper()
	gone, ok := errors.AsType[*UnavailableError](err)
	if !ok {
		t.Fatalf("got %v", err)
	}
	return strings.Join(gone.Names, ", ")
}

func checkFiles(t *testing.T, m Manager, sys System) {
	files := must(m.Files(t.Context(), sys))(t)
	program, config := files["/usr/bin/app"], files["/etc/app.conf"]
	rig.Equal(t, fmt.Sprint(program.Package, program.Config, config.Package, config.Config), fmt.Sprint("app", false, "app", true))

	rig.Check(t, filepath.WalkDir(sys.Upper(), func(host string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(host, sys.Upper())
		if _, owned := files[name]; err == nil && !entry.IsDir() && !owned && m.Role(name) != Database && m.Role(name) != Generated {
			t.Errorf("%s is left over, with the role %d", name, m.Role(name))
		}
		return err
	}))

	edited := on(t, sys)
	rig.Check(t, edited.Run(t.Context(), Command{Args: []string{"sh", "-c", "echo mine >>/etc/app.conf"}}))
	rig.Equal(t, must(program.Modified(edited, "/usr/bin/app"))(t), false)
	rig.Equal(t, must(config.Modified(sys, "/etc/app.conf"))(t), false)
	rig.Equal(t, must(config.Modified(edited, "/etc/app.conf"))(t), true)
}

func TestDpkgsFilesAreNamedAsTheyLieOnTheDisk(t *testing.T) {
	rig.RequireAllPackageTests(t)
	sys := System{Lowers: []string{extract(t, rig.SharedDebian.Tar(t))}}
	files := must(must(Detect(sys))(t).Files(t.Context(), sys))(t)

	// dpkg lists /bin/ls, and /bin is a link.
	rig.Equal(t, files["/usr/bin/ls"].Package, "coreutils")
	rig.Equal(t, files["/etc/bash.bashrc"].Config, true)
	for _, name := range []string{"/bin/ls", "/bin", "/usr/bin", "/"} {
		if _, listed := files[name]; listed {
			t.Errorf("%s is listed", name)
		}
	}
}
