package packages

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/distros"
	"karapace.org/karapace/internal/dev/rig"
)

var trees = distros.Chosen()

func TestMain(m *testing.M) {
	if rig.AllPackageTests() {
		rig.SharedDebian.Prepare()
		trees.Prepare()
	}
	os.Exit(rig.Main(m, rig.Setup{}))
}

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
		if word := p.Key() + "=" + p.Version; slices.Contains([]string{"app", "lib", "patched", "tool"}, p.Name) {
			if p.Requested {
				word += "*"
			}
			words = append(words, word)
		}
	}
	return strings.Join(words, " ")
}

// The suite in internal/dev/e2e/distributions has what a user sees. This has the corners of the interface.
func TestEveryManager(t *testing.T) {
	rig.RequireAllPackageTests(t)
	for _, manager := range trees.Managers {
		t.Run(manager.Name, func(t *testing.T) { exercise(t, manager) })
	}
}

func exercise(t *testing.T, manager distros.Manager) {
	ctx, site := t.Context(), trees.Serve(t)
	base := System{Lowers: []string{trees.Tree(t, manager)}, Dir: rig.TempDir(t)}
	rig.Check(t, base.Run(ctx, Command{Args: []string{"sh", "-ec", site.Connect()}}))
	m := must(Detect(base))(t)

	online := on(t, base)
	rig.Check(t, m.Refresh(ctx, online))

	t.Run("every change is a package's or the database", func(t *testing.T) {
		mine, pins := on(t, base), must(m.Resolve(ctx, online, []string{"app"}, nil))(t)
		rig.Check(t, m.InstallArchives(ctx, mine, must(m.Fetch(ctx, online, pins))(t), []string{"app"}))
		rig.Equal(t, listing(t, m, mine), "app=1:1.0-1* lib=1:1.0-1 patched=1:1.0-1*")
		checkFiles(t, m, mine)
	})

	t.Run("versions", func(t *testing.T) {
		if manager == distros.Pacman {
			for i, later := range ascendingPacman[1:] {
				rig.Equal(t, must(base.Ask(ctx, Command{Args: []string{"vercmp", ascendingPacman[i], later}}))(t),
					"-1\n")
			}
			return // Its repositories have one version of each package.
		}
		chosen := must(m.Resolve(ctx, online, []string{"tool"}, []Archive{{Name: "tool", Version: "1.0-1"}}))(t)
		rig.Equal(t, fmt.Sprint(len(chosen), " ", chosen[0].Version), "1 1.0-1")
	})

	t.Run("upgrades, marks and extras", func(t *testing.T) {
		site.Show(distros.SecondDay)
		next := on(t, base)
		skipped := must(m.Apply(ctx, next,
			Change{Upgrade: []string{"patched"}, Extras: []string{"lib", "withdrawn"}}))(t)
		rig.Equal(t, fmt.Sprint(listing(t, m, next), skipped), "lib=1:2.0-1 patched=1:2.0-1*[withdrawn]")

		must(m.Apply(ctx, next, Change{Install: []string{"lib"}}))(t)
		rig.Equal(t, listing(t, m, next), "lib=1:2.0-1* patched=1:2.0-1*")

		_, err := m.Apply(ctx, on(t, next), Change{Install: []string{"withdrawn"}})
		rig.Equal(t, unavailable(t, err), "withdrawn")
	})

	t.Run("without the repository only a removal works", func(t *testing.T) {
		site.Show("a day on which there is nothing")
		cut := on(t, base)
		if _, err := m.Apply(ctx, on(t, cut), Change{Install: []string{"app"}}); !strings.Contains(fmt.Sprint(err),
			"check the network") {
			t.Fatalf("got %v", err)
		}
		must(m.Apply(ctx, cut, Change{Remove: []string{"patched"}}))(t)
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
	program, config := files["/usr/bin/app.64"], files["/etc/app.conf"]
	rig.Equal(t, fmt.Sprint(program.Package, program.Config, config.Package, config.Config),
		fmt.Sprint("app", false, "app", true))

	rig.Check(t, filepath.WalkDir(sys.Upper(), func(host string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(host, sys.Upper())
		_, owned := files[name]
		known := owned || name == "/var/lib/lib.state" || m.Role(name) == Database || m.Role(name) == Generated
		if err == nil && !entry.IsDir() && !known {
			t.Errorf("%s is left over, with the role %d", name, m.Role(name))
		}
		return err
	}))

	edited := on(t, sys)
	rig.Check(t, edited.Run(t.Context(), Command{Args: []string{"sh", "-c", "echo mine >>/etc/app.conf"}}))
	rig.Equal(t, must(program.Modified(edited, "/usr/bin/app.64"))(t), false)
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
