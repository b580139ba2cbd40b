package rebase

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
)

// OpenConflicts returns those of a version's conflicts that the user has not settled.
func OpenConflicts(st *store.Store, env store.Metadata, version history.Version) []history.Conflict {
	upper := filepath.Join(st.Root(), "env", env.ID.String(), "upper")
	files := packages.System{Lowers: []string{upper}}
	rootfs, unpacked := st.Tree(env)
	if unpacked {
		files.Lowers = append(files.Lowers, rootfs)
	}

	// find tells whether a path exists, and when it was changed if that is uncommitted.
	find := func(name history.Path) (exists bool, changed time.Time) {
		info, err := os.Lstat(upper + string(name))
		if err == nil {
			return info.Mode()&fs.ModeCharDevice == 0, info.ModTime()
		}
		// Layers that are not unpacked may hold anything, and so may a folder that a session has given to another user.
		_, host := files.Locate(string(name))
		unknown := !unpacked && version.Event == history.Committed || errors.Is(err, fs.ErrPermission)
		return host != "" || unknown, time.Time{}
	}

	return slices.DeleteFunc(slices.Clone(version.Conflicts), func(c history.Conflict) bool {
		if c.Beside != "" {
			exists, _ := find(c.Beside)
			return !exists
		}

		// With nothing to delete, any change to the path shows that the user has decided.
		exists, changed := find(c.Path)
		if c.Kind == string(carry.DeletedByUser) {
			return exists && changed.After(version.At)
		}
		return !exists || changed.After(version.At)
	})
}

// conflictsAfter returns the conflicts of a move together with those that were still open before it.
func (r *rebase) conflictsAfter(report carry.Report) []history.Conflict {
	conflicts := recorded(report.Conflicts)

	for _, source := range r.sources {
		for _, old := range OpenConflicts(r.Session.Store(), source.env, source.version) {
			same := func(c history.Conflict) bool { return c.Path == old.Path && c.Beside == old.Beside }
			if !slices.ContainsFunc(conflicts, same) {
				conflicts = append(conflicts, old)
			}
		}
	}
	return conflicts
}
