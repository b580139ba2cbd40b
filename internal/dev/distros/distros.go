// Package distros makes trees in which today's package managers run as in their distributions' images.
//
// The programs are Debian's builds, since only Debian's mirror is within reach of every test machine. The settings
// are those of the official images, and the repositories are small and signed; scripts/ says what each has.
package distros

import (
	"cmp"
	"crypto/sha256"
	"embed"
	"flag"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gofrs/flock"

	"karapace.org/karapace/internal/dev/rig"
)

//go:embed scripts
var scripts embed.FS

// Set is the trees of some managers, and the repositories that they share. It is made once on a machine.
type Set struct {
	// Suite is the release of Debian whose programs they have.
	Suite    string
	Managers []Manager
}

// Chosen returns the managers of today's images. `make test-managers` adds dnf 4, and may ask for another suite.
func Chosen() Set {
	const today = "forky" // The first with dnf 5 and pacman 7.1.

	set := Set{Suite: cmp.Or(os.Getenv("KARAPACE_TEST_SUITE"), today), Managers: []Manager{Apt, Zypper, Pacman}}
	if set.Suite == today {
		set.Managers = append(set.Managers, Dnf5)
	}
	if rig.AllPackageTests() {
		set.Managers = append(set.Managers, Dnf4)
	}
	return set
}

func (s Set) arguments() []string {
	arguments := []string{s.Suite}
	for _, manager := range s.Managers {
		arguments = append(arguments, manager.Name)
	}
	return arguments
}

func (s Set) dir() string {
	recipe := sha256.New()
	fmt.Fprintln(recipe, s.arguments())
	names, _ := fs.Glob(scripts, "scripts/*") // What is embedded can be read.
	for _, name := range names {
		text, _ := scripts.ReadFile(name)
		recipe.Write(text)
	}
	return filepath.Join(rig.CacheDir(), fmt.Sprintf("managers-%.6x", recipe.Sum(nil)))
}

// Prepare makes the set unless it is in the cache. That takes root, so TestMain calls it
// before rig.Main. A failure is printed, and Tree then reports the tree as missing.
func (s Set) Prepare() {
	if flag.Parse(); testing.Short() {
		return
	}
	if err := s.make(); err != nil {
		fmt.Fprintln(os.Stderr, "make the package managers' trees:", err)
	}
}

func (s Set) make() error {
	if _, err := os.Stat(s.dir()); err == nil {
		return nil
	}
	if err := os.MkdirAll(rig.CacheDir(), 0o755); err != nil {
		return err
	}

	// Test packages run side by side.
	lock := flock.New(s.dir() + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	if _, err := os.Stat(s.dir()); err == nil {
		return nil
	}

	draft := s.dir() + ".part"
	rig.RemoveAll(draft)
	if err := os.CopyFS(draft, scripts); err != nil {
		return err
	}
	command := exec.Command("bash", append([]string{draft + "/scripts/make.sh", draft}, s.arguments()...)...)
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return os.Rename(draft, s.dir())
}

// Tree returns the folder of a manager's tree, which must not be written to, or calls rig.Unavailable.
func (s Set) Tree(t testing.TB, manager Manager) string {
	t.Helper()
	if testing.Short() {
		t.Skip("a package manager's tree is too large for -short")
	}
	tree := filepath.Join(s.dir(), manager.Name)
	if _, err := os.Stat(tree); err != nil {
		rig.Unavailable(t, "there is no tree of "+manager.Name+"; making one takes Debian's mirror and root")
	}
	return tree
}

// Day is a state of the repositories, as scripts/catalogue.txt has them.
type Day string

// The days. On the forged one, a stranger has signed what the vendor's server offers.
const (
	FirstDay  Day = "1"
	SecondDay Day = "2"
	ForgedDay Day = "forged"
)

// Site serves the repositories on loopback.
type Site struct {
	url string
	day atomic.Pointer[Day]
}

// Serve starts on the first day.
func (s Set) Serve(t testing.TB) *Site {
	site := &Site{}
	site.Show(FirstDay)

	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dir := filepath.Join(s.dir(), "site")
		if !strings.HasSuffix(r.URL.Path, "/vendor.asc") {
			dir = filepath.Join(dir, string(*site.day.Load()))
		}
		r.Header.Del("If-Modified-Since") // All days were written at once.
		http.ServeFile(w, r, filepath.Join(dir, r.URL.Path))
	}))
	t.Cleanup(server.Close)

	site.url = server.URL
	return site
}

// Show changes what the repositories offer.
func (s *Site) Show(day Day) { s.day.Store(&day) }

// Connect returns the script that points a tree at this site.
func (s *Site) Connect() string { return PointAt(s.url) }

// PointAt returns the script that points a tree at a copy of one day's repositories.
func PointAt(url string) string { return "sed -i 's#@SITE@#" + url + "#' $(grep -rl @SITE@ /etc)" }

// Folder returns one day's repositories.
func (s Set) Folder(day Day) string { return filepath.Join(s.dir(), "site", string(day)) }
