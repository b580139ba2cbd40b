package ops

import (
	"log/slog"

	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
)

// history returns the records of the store's names.
func (t *task) history() history.Book { return history.Of(t.session.Store()) }

// adopt makes an environment visible under a name, and enters that in the name's history.
func (t *task) adopt(env store.Metadata, claim store.Claim, version history.Version) (store.Adoption, error) {
	return t.history().Adopt(t.session, env, claim, version)
}

// tidyHistory follows a rename or a removal, which has succeeded whatever happens here.
func (d *Daemon) tidyHistory() {
	if err := history.Of(d.store).Tidy(); err != nil {
		slog.Warn("could not tidy the history", "error", err)
	}
}
