package rig

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gofrs/flock"
)

// Debian describes a real Debian 12 tree. It is built once on a machine, from
// the machine's apt sources, and kept outside the repository.
type Debian struct {
	// Installed are the packages beyond the essential ones and apt.
	Installed []string
	// Available are packages that apt can install with no network, after `apt-get update`.
	// They and what they need are in the tree's /srv/packages, which is its only source.
	Available []string
}

// SharedDebian is the tree for any test that can do with it, since each other one takes minutes to build.
var SharedDebian = Debian{
	Installed: []string{
		"git", "gnupg", "openssh-client", "openssh-server", "procps", "redis-server", "tmux",
		"wayland-utils", "x11-apps", "x11-utils",
	},
	Available: []string{"hello", "jq", "postgresql", "sudo", "tree"},
}

//go:embed debian.sh
var debianScript string

// CacheDir is where trees stay that take long to make. It is not in the home folder, which Nobody cannot enter.
func CacheDir() string {
	return cmp.Or(os.Getenv("KARAPACE_TEST_CACHE"), "/var/tmp/karapace-test-cache")
}

func (d Debian) path() string {
	recipe := sha256.Sum256(fmt.Appendf(nil, "%q %q %s", d.Installed, d.Available, debianScript))

	return filepath.Join(CacheDir(), fmt.Sprintf("debian-%x.tar", recipe[:6]))
}

// Prepare builds the tree unless it is in the cache. That takes root, so TestMain
// calls it before Main. A failure is printed, and Tar then reports the tree as missing.
func (d Debian) Prepare() {
	flag.Parse()
	if _, err := os.Stat(d.path()); err == nil || testing.Short() {
		return
	}

	if err := d.build(); err != nil {
		fmt.Fprintln(os.Stderr, "build a Debian tree:", err)
	}
}

func (d Debian) build() error {
	if err := os.MkdirAll(filepath.Dir(d.path()), 0o755); err != nil {
		return err
	}

	// Test packages run side by side.
	lock := flock.New(d.path() + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	if _, err := os.Stat(d.path()); !errors.Is(err, os.ErrNotExist) {
		return err
	}

	installed, available := strings.Join(d.Installed, " "), strings.Join(d.Available, " ")
	output, err := exec.Command("bash", "-c", debianScript, "debian.sh", d.path(), installed, available).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}

	return nil
}

// Tar returns the path of the tree's tar, for `karapacectl import`, or calls Unavailable.
func (d Debian) Tar(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("a Debian tree is too large for -short")
	}
	if _, err := os.Stat(d.path()); err != nil {
		Unavailable(t, "there is no Debian tree; building one takes mmdebstrap, the network and root")
	}

	return d.path()
}
