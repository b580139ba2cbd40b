package store

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"
)

func acquire(ctx context.Context, path string) (*flock.Flock, error) {
	lock := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR))
	locked, err := lock.TryLock()
	if !locked && err == nil {
		locked, err = lock.TryLockContext(ctx, 10*time.Millisecond)
	}
	switch {
	case locked:
		return lock, nil
	case ctx.Err() == nil:
		return nil, fmt.Errorf("lock the store: %w", err)
	}
	return nil, Errorf(ErrLocked, "%s is held by %s; stop it, or use another store", path, lockHolder(path))
}

// lockHolder asks the kernel, so it also names a holder that is not one of our daemons.
func lockHolder(path string) string {
	var stat unix.Stat_t
	table, _ := os.ReadFile("/proc/locks")
	if unix.Stat(path, &stat) == nil {
		for line := range strings.Lines(string(table)) {
			// 1: FLOCK ADVISORY WRITE PID MAJOR:MINOR:INODE 0 EOF
			fields := strings.Fields(line)
			if len(fields) > 5 && fields[1] == "FLOCK" && strings.HasSuffix(fields[5], fmt.Sprint(":", stat.Ino)) {
				if name, err := os.ReadFile("/proc/" + fields[4] + "/comm"); err == nil {
					return fmt.Sprintf("%q (pid %s)", strings.TrimSpace(string(name)), fields[4])
				}
			}
		}
	}
	return "another process"
}
