package sandbox

import (
	"context"
	"crypto/rand"
	"os"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// Held is a session that lasts while several commands run in it, one after another.
type Held struct {
	// Session differs for each start of an environment's session.
	Session string
	member  *session.Membership
	lease   *os.File
}

// Hold joins the session, or starts it, and runs nothing. lease stays the caller's.
func Hold(ctx context.Context, overlay Overlay, lease *os.File) (Held, error) {
	member, err := enter(ctx, session.Start{Overlay: overlay}, lease, session.Join{Grants: rand.Text()}, nil)
	if err != nil {
		return Held{}, err
	}
	member.Files.Close()
	return Held{Session: session.Identity(overlay.Dir), member: member, lease: lease}, nil
}

// Run is the function of that name for a command that comes before the caller's own.
func (h Held) Run(spec Spec) (status int, err error) {
	lease, err := unix.FcntlInt(h.lease.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return statusFailed, err
	}
	spec.preliminary = true
	return Run(spec, os.NewFile(uintptr(lease), "lease"))
}

// Release lets the session end, if nothing else is in it.
func (h Held) Release() { _ = h.member.Leave() } // A session that was stopped needs no leaving.

// FindAccount looks a user up, by name or number, in an overlay's lower folders.
func FindAccount(lowers []string, nameOrID string) (Account, bool) {
	for _, lower := range lowers {
		root, err := os.OpenRoot(lower)
		if err != nil {
			continue
		}
		passwd, err := root.OpenFile("etc/passwd", os.O_RDONLY|unix.O_NONBLOCK, 0)
		_ = root.Close()
		if err == nil {
			return accounts.Find(accounts.Read(passwd), "", nameOrID)
		}
	}
	return accounts.Find("", "", nameOrID)
}
