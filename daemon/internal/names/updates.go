package names

import (
	"slices"

	"karapace.org/karapace/daemon/internal/checks"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Updates lists the names that have an update waiting, or whose checks fail.
func (o *Office) Updates() ([]dbusapi.UpdateNews, error) {
	all := checks.Read(o.Store.Root(), func(name string) dbusapi.EnvID {
		found, _ := o.Catalog.Find(name) // A name that is gone has no news.
		return reply.EnvID(found.ID)
	})
	if len(all) == 0 {
		return all, nil // Every enter asks, so this is kept quick.
	}

	scheduled := o.Catalog.Scheduled()
	for i, news := range all {
		if slices.Contains(scheduled, store.Name(news.Name)) {
			all[i].Status = dbusapi.UpdateScheduled
		}
	}
	return all, nil
}
