package keeper

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/store/layertar"
)

// loan has the person in the environment's own passwd and group files for as long as a sudo needs
// them there. A mount would not do, since the programs that change accounts replace those files.
type loan struct {
	mu        sync.Mutex
	borrowers int
	lines     map[string]string
}

// lendAccount returns the function that ends the loan. If a file cannot be changed, the command runs without.
func (k *keeper) lendAccount(person accounts.User) (takeBack func()) {
	k.loan.mu.Lock()
	defer k.loan.mu.Unlock()

	if k.loan.borrowers++; k.loan.borrowers == 1 && person.UID != 0 {
		k.loan.lines = person.LentLines()
		k.editAccounts(func(etc *os.Root, name, line string) {
			_ = edit(etc, name, func(text string) (string, error) {
				lent := accounts.Lend(text, line)
				return lent, k.recordCopy(etc, name, text, lent)
			})
		})
	}

	return func() {
		k.loan.mu.Lock()
		defer k.loan.mu.Unlock()

		if k.loan.borrowers--; k.loan.borrowers == 0 {
			k.editAccounts(func(etc *os.Root, name, line string) {
				_ = edit(etc, name, func(text string) (string, error) { return accounts.TakeBack(text, line), nil })
				// useradd and its like keep a backup.
				_ = edit(etc, name+"-", func(text string) (string, error) { return accounts.TakeBack(text, ""), nil })
			})
		}
	}
}

// lockWait is how long a program that changes accounts is waited for.
const lockWait = 2 * time.Second

func (k *keeper) editAccounts(change func(etc *os.Root, name, line string)) {
	folder, err := k.stage.open("etc", unix.O_PATH)
	if err != nil {
		return
	}
	defer folder.Close()

	etc, err := os.OpenRoot(mounts.FDPath(folder.Fd()))
	if err != nil {
		return
	}
	defer etc.Close()

	// It is that of lckpwdf(3). Opening it for writing would make it a change, and a shared lock keeps writers out too.
	if lock, err := etc.OpenFile(".pwd.lock", os.O_RDONLY|unix.O_NONBLOCK, 0); err == nil {
		defer lock.Close()
		shared := unix.Flock_t{Type: unix.F_RDLCK}
		for deadline := time.Now().Add(lockWait); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			if !errors.Is(unix.FcntlFlock(lock.Fd(), unix.F_OFD_SETLK, &shared), unix.EAGAIN) {
				break
			}
		}
	}

	for name, line := range k.loan.lines {
		change(etc, name, line)
	}
}

// edit changes a regular file so that a reader, or a crash, finds it whole. It keeps the time, for the snapshots' sake.
func edit(etc *os.Root, name string, change func(string) (string, error)) error {
	info, err := etc.Lstat(name)
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	file, err := etc.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}

	before := accounts.Read(file)
	after, err := change(before)
	if err != nil || after == before || int64(len(before)) != info.Size() {
		return err
	}

	target, flags := name, os.O_WRONLY|unix.O_NONBLOCK
	if !strings.HasPrefix(after, before) && !strings.HasPrefix(before, after) {
		target, flags = name+".karapace", flags|os.O_CREATE|os.O_EXCL
		_ = etc.Remove(target)
		defer etc.Remove(target) //nolint:errcheck // It is left only after a failure.
	}
	if file, err = etc.OpenFile(target, flags, info.Mode().Perm()); err != nil {
		return err
	}
	defer file.Close()

	if _, err = file.WriteString(after); err == nil {
		err = file.Truncate(int64(len(after)))
	}
	if err == nil && target != name {
		if err = file.Sync(); err == nil {
			err = etc.Rename(target, name)
		}
	}

	return errors.Join(err, etc.Chtimes(name, time.Time{}, info.ModTime()))
}

// recordCopy says, before a file of the lower layers is first written, that it is no change while it has either text.
func (k *keeper) recordCopy(etc *os.Root, name string, texts ...string) error {
	overlay := k.start.Overlay
	var records []byte
	for inside, path := range map[string]string{".": "etc", name: "etc/" + name} {
		if _, err := os.Lstat(overlay.Dir + "/upper/" + path); err == nil || overlay.ReadOnly {
			continue
		}
		info, err := etc.Lstat(inside)
		if err != nil {
			return err
		}

		point := layertar.MountPoint{Path: path, Mode: info.Sys().(*syscall.Stat_t).Mode, Copied: true}
		for _, text := range texts {
			if inside == name {
				point.Content = fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
			}
			records = append(records, point.Encode()...)
		}
	}
	if records == nil {
		return nil
	}

	file, err := os.OpenFile(overlay.Dir+"/mountpoints", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(records)

	return errors.Join(err, file.Close())
}
