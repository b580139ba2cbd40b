package upkeep

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/joblog"
	"karapace.org/karapace/daemon/internal/remotestate"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// sideFile is the kind of a file beside the store that has no other copy. A repair moves it to damaged/.
const sideFile store.FileKind = "record"

// volumeFile is the kind of the file that says where a volume belongs.
const volumeFile store.FileKind = "volume"

// verifyBeside checks the files that lie beside the store. With mend it deals with those that it returns.
func (v *Verifier) verifyBeside(mend bool) (problems []store.Problem, err error) {
	records, err := v.Catalog.Verify(mend)
	for _, damage := range records {
		problems = append(problems, store.Problem{Damage: damage})
	}

	root := v.Store.Root()
	for _, damage := range slices.Concat(
		remotestate.Verify(root), v.Catalog.Launchers.Verify(), buildcache.Open(root).Verify(),
		contents.Verify(root), joblog.Verify(root),
	) {
		damage.Kind = sideFile
		problems = append(problems, store.Problem{Damage: damage})
		if mend {
			err = errors.Join(err, moveAside(root, damage.Path))
		}
	}
	return problems, err
}

func moveAside(root, path string) error {
	dir := filepath.Join(root, "damaged")
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return errors.Join(os.Rename(path, filepath.Join(dir, filepath.Base(path))), durable.SyncDir(filepath.Dir(path)))
}

func mendedNote(problem store.Problem) string {
	if problem.Kind == catalog.RecordFile {
		return problem.Path + " was written again, from its other copy if that was sound"
	}
	return problem.Finding() + ", so it starts afresh; what was left of it is in damaged/"
}
