package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/xproxy"
)

// commons is what a person's commands with the same choices share, from whichever login they
// come. Through it a process that has outlived its login reaches the agents and display of the next.
type commons struct {
	// runtime is the stage's folder for XDG_RUNTIME_DIR.
	runtime string
	sockets sockets
	// network is set if it is private, once the first command has made it.
	network *os.File
	// display is that of the latest command which had one.
	display xproxy.Server
	// login is that of the latest command, or of the latest at a desktop.
	login porter.Login
}

// commonsFor finds or makes them. The caller holds k.mu.
func (k *keeper) commonsFor(join session.Join) (*commons, error) {
	key := fmt.Sprintln(join.PrivateNetwork, cmp.Or(join.Choices, join.Grants))
	if known := k.commons[key]; known != nil {
		return known, nil
	}

	c := &commons{runtime: fmt.Sprint("runtime-", len(k.commons))}
	dir := k.stage.path(c.runtime)
	// As a shared mount it shows a later socket to the commands that run already.
	err := errors.Join(
		os.MkdirAll(dir, 0o700),
		unix.Mount(dir, dir, "", unix.MS_BIND, ""),
		unix.Mount("", dir, "", unix.MS_SHARED, ""))
	if err != nil {
		return nil, fmt.Errorf("make the runtime folder: %w", err)
	}
	c.sockets = sockets{dir: dir, watch: k.files}
	k.commons[key] = c

	return c, nil
}

// currentDisplay is the view's own while its client is there, and after that the latest.
func (v *view) currentDisplay() xproxy.Server {
	v.keeper.mu.Lock()
	defer v.keeper.mu.Unlock()

	if shared := v.compartment.commons; shared != nil && v.abandoned && shared.display.Exists() {
		return shared.display
	}

	return v.display
}
