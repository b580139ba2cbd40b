package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// Probe runs this program in a sandbox with an empty tree, in a temporary folder below parent if it can make one there.
func Probe(ctx context.Context, parent string) error {
	dir, err := os.MkdirTemp(parent, ".karapace-probe")
	if err != nil {
		dir, err = os.MkdirTemp("", "karapace-probe")
	}
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	program, err := os.Executable()
	if err = errors.Join(err, makeFolder(dir+"/lower")); err != nil {
		return err
	}

	var output strings.Builder
	status, err := RunStep(ctx, Step{
		Overlay: Overlay{Dir: dir, Lowers: []string{dir + "/lower"}, ForceFUSE: os.Getenv("KARAPACE_OVERLAY") == "fuse"},
		Command: []string{"/probe", "--version"}, Binds: []Bind{{Host: program, Path: "/probe", ReadOnly: true}},
		Stderr: &output,
	})
	switch {
	case status == statusNotFound:
		return nil // This program was linked with a library, which the empty tree lacks. All before that worked.
	case err == nil && status != 0:
		return fmt.Errorf("a command in the sandbox ended with status %d: %s", status, strings.TrimSpace(output.String()))
	}

	return err
}

// ErrNoAttributes says what a store's file system lacks and, after a semicolon, how to go on.
var ErrNoAttributes = mounts.ErrNoAttributes

// LacksAttributes reports whether ErrNoAttributes holds for a folder.
func LacksAttributes(dir string) bool { return mounts.LacksAttributes(dir) }

// CanAnswerCalls reports whether the keeper can decide a command's chown and kill, which
// it cannot where a container manager or WSL has taken the one place for that.
func CanAnswerCalls() bool { return confine.CanListen() }

// CountUsers tries this user's subordinate ids. An error says what is missing and, after a semicolon, how to get it.
func CountUsers() (uint32, error) {
	helper, err := session.StartAsRoot(helperRole, 0)
	if err != nil {
		return 0, err
	}
	_ = helper.Conn.Close()
	reap(helper.PID)

	return min(helper.Maps.Users.Size(), helper.Maps.Groups.Size()), helper.SingleBecause
}
