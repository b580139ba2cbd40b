package builder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/store"
)

// Project is a manifest with its folder and its lock. All its files are reached through Root, so none lies outside.
type Project struct {
	Root *os.Root
	// File is the manifest's name in the folder.
	File     string
	Manifest manifest.Manifest

	options Options
	lock    lockfile.Lock
	// pinned says that the lock is for this base and this machine, and is to be followed.
	pinned bool
	// recipeDigest is set for a base that is a Dockerfile or a devcontainer.json.
	recipeDigest lockfile.BaseDigest
	notes        []string
}

// Open reads the manifest and the lock, and refuses what cannot be built with these options.
func Open(root *os.Root, file string, options Options) (*Project, error) {
	if options.Update && (options.Locked || options.Offline) {
		return nil, store.Errorf(store.ErrInvalid, "--update changes the lock and needs the network, so it goes with neither --locked nor --offline")
	}
	p := &Project{Root: root, File: file, options: options}
	if options.NoManifest {
		var err error
		p.Manifest, err = manifest.ForRecipe(file)
		return p, err
	}

	raw, err := p.read(file, manifest.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, store.Errorf(store.ErrInvalid, "there is no %s in that folder; `karapacectl new` writes one", file)
	}
	if err != nil {
		return nil, err
	}
	if p.Manifest, err = manifest.Parse(file, raw); err != nil {
		return nil, err
	}
	p.notes = p.Manifest.Notes()
	if err := p.readRecipe(); err != nil {
		return nil, err
	}

	if err := p.readLock(); err != nil && !options.Update {
		return nil, err
	}
	mismatch := p.lockMismatch()
	p.pinned = mismatch == "" && !options.Update

	if options.Locked {
		return p, p.checkLocked(mismatch)
	}
	if mismatch != "" && p.lock.BaseImage != "" {
		p.notes = append(p.notes, fmt.Sprintf("%s %s, so it was written anew", lockfile.FileName, mismatch))
	}
	return p, nil
}

// OpenFile opens a file or a folder of the project. It never waits for a pipe.
func (p *Project) OpenFile(name string) (*os.File, fs.FileInfo, error) {
	file, err := p.Root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, unreadable(name, err)
	}

	info, err := file.Stat()
	if err != nil || !info.IsDir() && !info.Mode().IsRegular() {
		_ = file.Close()
		return nil, nil, store.Errorf(store.ErrInvalid, "%s is neither a file nor a folder; check the path", name)
	}
	return file, info, nil
}

func unreadable(name string, err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	// os.Root's own refusal is the only error that does not come from the kernel.
	if _, fromKernel := errors.AsType[unix.Errno](err); !fromKernel {
		return store.Errorf(store.ErrInvalid, "%s goes through a link that is absolute or leaves the manifest's folder, "+
			"and a manifest may read nothing else; put the file itself there", name)
	}
	return store.Errorf(store.ErrInvalid, "cannot read %s: %w; check the path", name, err)
}

// read returns at most one byte more than limit.
func (p *Project) read(name string, limit int64) ([]byte, error) {
	file, _, err := p.OpenFile(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	raw, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, unreadable(name, err)
	}
	return raw, nil
}

func (p *Project) readLock() error {
	raw, err := p.read(lockfile.FileName, lockfile.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		p.lock, err = lockfile.Parse(raw)
	}
	return err
}

// pin returns the digest that the base must have, or "" if any will do.
func (p *Project) pin() lockfile.BaseDigest {
	if !p.pinned {
		return ""
	}
	return p.lock.BaseDigest
}

// lockMismatch says why the lock pins nothing for this build, or returns "".
func (p *Project) lockMismatch() string {
	locked, _ := baseimage.Parse(p.lock.BaseImage) // What is no base differs from any.

	switch {
	case p.lock.BaseImage == "":
		return "is missing"
	case p.lock.BaseDigest == "":
		return "came from the original Karapace, which records no checksums"
	case locked != p.Manifest.Base:
		return fmt.Sprintf("was for the base %.200s", p.lock.BaseImage)
	case p.recipeDigest != "" && p.recipeDigest != p.lock.BaseDigest:
		return "was for another version of " + locked.Location
	case p.lock.Architecture != runtime.GOARCH:
		return fmt.Sprintf("was for the architecture %.20s", p.lock.Architecture)
	}
	return ""
}

func (p *Project) checkLocked(mismatch string) error {
	if mismatch == "" {
		wanted, locked := p.Manifest.Stored.SystemPackages, p.lock.Requested()
		if added := without(wanted, locked); len(added) > 0 {
			mismatch = "lacks " + strings.Join(added, ", ")
		} else if dropped := without(locked, wanted); len(dropped) > 0 {
			mismatch = "still has " + strings.Join(dropped, ", ")
		} else {
			return nil
		}
	}
	return fmt.Errorf("%s %s, and --locked forbids writing it; build once without --locked, and commit the lock", lockfile.FileName, mismatch)
}

func without(items, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(items), func(item string) bool { return slices.Contains(unwanted, item) })
}

// lockDraft is a lock that is still being written.
const lockDraft = "." + lockfile.FileName + ".new"

// writeLock leaves a lock with the same meaning alone, whatever an editor or git has done to its form.
func (p *Project) writeLock(lock lockfile.Lock) (written bool, err error) {
	content, err := lock.Encode()
	if err != nil {
		return false, err
	}
	if old, _ := p.lock.Encode(); bytes.Equal(old, content) {
		return false, nil
	}

	if err := p.replaceLock(content); err != nil {
		return false, fmt.Errorf("cannot write %s: %w; the manifest's folder must be writable", lockfile.FileName, err)
	}
	return true, nil
}

func (p *Project) replaceLock(content []byte) error {
	folder, err := p.Root.Open(".")
	if err != nil {
		return err
	}
	defer folder.Close()

	// With builds taking turns the draft can have one name, so one that a crash left goes at the next try.
	_ = unix.Flock(int(folder.Fd()), unix.LOCK_EX) // A network share may have no locks.
	_ = p.Root.Remove(lockDraft)

	if err := p.writeSynced(lockDraft, content); err != nil {
		_ = p.Root.Remove(lockDraft)
		return err
	}
	return p.Root.Rename(lockDraft, lockfile.FileName)
}

func (p *Project) writeSynced(name string, content []byte) error {
	file, err := p.Root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()

	if _, err := file.Write(content); err != nil {
		return err
	}
	// It is a file to share, whatever the daemon's umask. A disk without modes refuses, which does no harm.
	_ = file.Chmod(0o644)
	return file.Sync()
}

var notInNames = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

// DefaultName makes an environment's name of a folder's.
func DefaultName(folder string) (store.Name, error) {
	text := strings.Trim(notInNames.ReplaceAllString(filepath.Base(folder), "-"), "-")

	name, err := store.ParseName(text[:min(len(text), 64)])
	if err != nil {
		return "", store.Errorf(store.ErrInvalid, "the folder %q gives no name for an environment; choose one with --name", filepath.Base(folder))
	}
	return name, nil
}
