package keeper

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/store/panics"
)

// fileWatch tells when files with certain names change in certain folders.
type fileWatch struct {
	// fd is -1 if the user has no inotify instance left. Files then follow only when a command starts.
	fd    int
	names sync.Map
}

const changes = unix.IN_CLOSE_WRITE | unix.IN_MOVED_TO | unix.IN_CREATE | unix.IN_DELETE

func watchFiles(changed func()) *fileWatch {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return &fileWatch{fd: -1}
	}

	w := &fileWatch{fd: fd}
	panics.Go(func() {
		events, buffer := os.NewFile(uintptr(fd), "inotify"), make([]byte, 4096)
		for {
			n, err := events.Read(buffer)
			if err != nil {
				return
			}
			if w.concerns(buffer[:n]) {
				changed()
			}
		}
	})

	return w
}

func (w *fileWatch) concerns(events []byte) bool {
	for len(events) >= unix.SizeofInotifyEvent {
		end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(events[unix.SizeofInotifyEvent-4:]))
		name := strings.TrimRight(string(events[unix.SizeofInotifyEvent:end]), "\x00")
		// An event with no name is for a watched file itself, or says that some were lost.
		if _, watched := w.names.Load(name); watched || name == "" {
			return true
		}
		events = events[end:]
	}

	return false
}

func (w *fileWatch) add(path string, names ...string) {
	for _, name := range names {
		w.names.Store(name, true)
	}
	_, _ = unix.InotifyAddWatch(w.fd, path, changes) // What is missing now is tried again at the next change.
}

// addAncestors watches for a file whose folders may come and go with it, as those of a login do.
func (w *fileWatch) addAncestors(path string) {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		w.add(filepath.Dir(path), filepath.Base(path))
		if _, err := os.Lstat(filepath.Dir(path)); err == nil {
			return
		}
	}
}

// maxLinks bounds a chain of links.
const maxLinks = 8

// addChain watches a file and each link on the way to it.
func (w *fileWatch) addChain(path string) {
	w.add(path)
	for range maxLinks {
		dir := filepath.Dir(path)
		w.add(dir, filepath.Base(path))

		target, err := os.Readlink(path)
		if err != nil {
			return
		}
		path = target
		if !filepath.IsAbs(target) {
			dir, _ = filepath.EvalSymlinks(dir)
			path = filepath.Join(dir, target)
		}
	}
}

func (k *keeper) refreshFiles() {
	k.mu.Lock()
	defer k.mu.Unlock()

	k.refreshes++
	k.followHostFiles()
	k.followBundles()
	for _, c := range k.commons {
		c.sockets.follow()
	}
	for v := range k.views {
		v.showCertificates()
		_ = v.showPerson() // The file may be missing for a moment, and its return is another change.
	}
}

// followHostFiles updates the copies that commands have mounted. They are written in
// place, since a mount stays with the file that it was made from. The caller holds k.mu.
func (k *keeper) followHostFiles() {
	for _, name := range session.HostFiles {
		host, copied := "/etc/"+name, k.stage.path(session.StageEtc+"/"+name)
		k.files.addChain(host)

		content, err := os.ReadFile(host)
		if err != nil || len(content) > 0 && string(content) == accounts.ReadPath(copied) {
			continue
		}

		if file, err := os.OpenFile(copied, os.O_WRONLY|os.O_CREATE, 0o644); err == nil {
			_, _ = file.Write(content)
			_ = file.Truncate(int64(len(content)))
			_ = file.Close()
		}
	}
}

// followAccounts watches the environment's own passwd and group files.
func (k *keeper) followAccounts() {
	if etc, err := k.stage.open("etc", unix.O_PATH); err == nil {
		k.files.add(mounts.FDPath(etc.Fd()), "passwd", "group")
		_ = etc.Close()
	}
}
