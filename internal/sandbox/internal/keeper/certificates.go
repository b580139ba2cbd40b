package keeper

import (
	"os"
	"path"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/bundle"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

// lentTrust is a view's bundle, which its launcher has filled: the environment's certificates, and then the host's.
type lentTrust struct {
	// file is nil if the view has none.
	file       *os.File
	addedBytes int
}

// update puts the environment's certificates before the host's, and returns the whole.
func (t lentTrust) update(own string) (string, error) {
	before := accounts.ReadPath(mounts.FDPath(t.file.Fd()))
	additions := before[max(len(before)-t.addedBytes, 0):]
	after := own + "\n" + additions
	if after == before {
		return after, nil
	}

	return after, bundle.Write(t.file, own, additions)
}

// showCertificates keeps the bundle in step with the environment's, to which a command
// may add an authority, and mounts it on that for a person. The caller holds k.mu.
func (v *view) showCertificates() {
	if v.trust.file == nil {
		return
	}

	k := v.keeper
	content, err := v.trust.update(bundle.Own(k.stage.read))
	if err != nil || v.person == nil || v.person.UID == 0 || v.trust.addedBytes == 0 {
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
