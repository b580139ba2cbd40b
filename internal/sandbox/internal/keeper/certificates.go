package keeper

import (
	"crypto/sha256"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/bundle"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

// lentTrust is a view's bundle of the environment's certificates and the host's.
type lentTrust struct {
	// file is nil if the view has none.
	file      *os.File
	additions []byte
	// written stands for the file's content.
	written [sha256.Size]byte
}

// showCertificates keeps the bundle in step with the environment's, to which a command
// may add an authority, and mounts it on that for a person. The caller holds k.mu.
func (v *view) showCertificates() {
	if v.trust.file == nil {
		return
	}

	k := v.keeper
	k.followBundles()
	content := bundle.Join(bundle.Own(k.stage.read), v.trust.additions)
	if sum := sha256.Sum256([]byte(content)); sum != v.trust.written {
		v.trust.written = sum
		_, _ = v.trust.file.WriteAt([]byte(content), 0) // It is in memory.
		_ = v.trust.file.Truncate(int64(len(content)))
	}

	if v.person == nil || v.person.UID == 0 || len(v.trust.additions) == 0 {
		return
	}
	for _, name := range bundle.Usual {
		if file, err := k.stage.open(name, unix.O_PATH); err == nil && file.Close() == nil {
			_ = v.cover(name, content) // The variables serve most programs without it.
		}
	}
}

// followBundles watches each folder on the way to one, since a package may yet make those.
func (k *keeper) followBundles() {
	watched := map[string]bool{"/etc": true}
	for _, name := range bundle.Usual {
		for ; !watched[name]; name = path.Dir(name) {
			watched[name] = true
			if folder, err := k.stage.open(path.Dir(name), unix.O_PATH); err == nil {
				k.files.add(mounts.FDPath(folder.Fd()), path.Base(name))
				_ = folder.Close()
			}
		}
	}
}
