package rebase

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/stranding"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// openVolumes finds those that the name has, for the search for what would be stranded.
func (r *rebase) openVolumes(current store.Metadata) error {
	listing, err := r.Session.Store().List()
	if err != nil {
		return err
	}
	mounted, err := r.catalog.Mounted(listing, current)
	if err != nil {
		return err
	}

	for _, volume := range mounted {
		root, err := os.OpenRoot(filepath.Join(volume.Dir, volumes.Upper))
		if err != nil {
			return fmt.Errorf("cannot tell what is in the volume %s: %w", volume.Path, err)
		}
		r.roots = append(r.roots, root)

		files, err := fs.Sub(root.FS(), volumes.Data)
		if err != nil {
			return err
		}
		files = quickListing{files}
		r.volumes = append(r.volumes, stranding.Volume{Path: volume.Path, Files: files, Owner: ownerIn(root)})
	}
	return nil
}

// quickListing lists folders without the lstat of each entry that an os.Root makes. The search needs only their types.
type quickListing struct{ fs.FS }

// ReadDir implements fs.ReadDirFS.
func (q quickListing) ReadDir(name string) ([]fs.DirEntry, error) {
	opened, err := q.Open(name)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	dir, isFile := opened.(*os.File)
	if !isFile {
		return fs.ReadDir(q.FS, name)
	}
	return os.ReadDir(fmt.Sprint("/proc/self/fd/", dir.Fd()))
}

// ownerIn tells the owners that a volume's folders have inside, as far as they are recorded.
func ownerIn(upper *os.Root) func(name string) (uid, gid uint32) {
	return func(name string) (uid, gid uint32) {
		dir, err := upper.Open(path.Join(volumes.Data, name))
		if err != nil {
			return 0, 0
		}
		defer dir.Close()

		value := make([]byte, 64)
		size, err := unix.Fgetxattr(int(dir.Fd()), layertar.OwnerAttributeName, value)
		if err != nil {
			return 0, 0
		}
		uid, gid, _ = layertar.ParseOwnerAttribute(value[:size])
		return uid, gid
	}
}
