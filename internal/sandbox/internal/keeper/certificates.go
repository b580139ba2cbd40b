package keeper

import (
	"hash/maphash"
	"io"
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
	additions string
	// written stands for the file's content.
	written uint64
}

var seed = maphash.MakeSeed()

// showCertificates keeps the bundle in step with the environment's, to which a command
// may add an authority, and mounts it on that for a person. The caller holds k.mu.
func (v *view) showCertificates() {
	if v.trust.file == nil {
		return
	}

	k := v.keeper
	k.followBundles()
	content := bundle.Join(bundle.Own(k.stage.read), v.trust.additions)
	if sum := maphash.String(seed, content); sum != v.trust.written {
		v.trust.written = sum
		_, _ = v.trust.file.Seek(0, io.SeekStart) // It is in memory.
		_, _ = v.trust.file.WriteString(content)
		_ = v.trust.file.Truncate(int64(len(content)))
	}

	if v.person == nil || v.person.UID == 0 || v.trust.additions == "" {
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
