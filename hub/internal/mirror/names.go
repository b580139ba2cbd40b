package mirror

import (
	"context"
	"errors"
	"fmt"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Publishing a name takes it from the upstream, and deleting its versions does not
// give it back. Otherwise a stranger could supply a package under a name that the
// team's builds trust. So only the operator gives a name back.

// Taken returns the warning for whoever has just published a name's first version,
// and logs it. It is empty for a name that would not have been fetched anyway.
func (m *Mirror) Taken(r *front.Request, name string) string {
	if !m.Covers(name) {
		return ""
	}

	hidden := "any versions that it may have"
	if m.Hides(r.Context(), name) {
		hidden = "its versions, which were in use here,"
		m.Log.Warn("a publication hides a package of the upstream",
			"repository", string(m.protocol)+":"+name, "user", r.Caller.Name)
	}

	r.Changed("took the name from the upstream")
	return fmt.Sprintf("Warning: this hub no longer asks its upstream for %s, so %s are hidden from everybody. "+
		"To undo that, delete every version and ask the operator to run: %s", name, hidden, m.giveBackCommand(name))
}

// Hides reports whether the upstream is known to have a name that is published here.
// Only a copy from before can show that, since asking would tell the upstream our names.
func (m *Mirror) Hides(ctx context.Context, name string) bool {
	if !m.Covers(name) {
		return false
	}

	copies, err := m.Store.List(ctx, storage.Repo{Protocol: m.cache, Name: name}, storage.Range{Limit: 1})
	return err == nil && len(copies) > 0
}

// Held explains why a name whose versions were all deleted is not fetched.
func (m *Mirror) Held(name string) string {
	return fmt.Sprintf("%s was published on this hub and has no versions left, so the upstream's stay hidden "+
		"until the operator runs: %s", name, m.giveBackCommand(name))
}

func (m *Mirror) giveBackCommand(name string) string {
	return fmt.Sprintf("karapace-hub upstream give-back %s:%s", m.protocol, name)
}

// Claims says how a protocol marks the names that were published here.
type Claims struct {
	Protocol storage.Protocol
	// Marker is the entry that takes a name from the upstream.
	Marker string
	// Versions is the prefix of the entries of versions.
	Versions string
	// HowToDelete tells an operator how the versions of a name are deleted.
	HowToDelete string
}

// Empty returns the names that have no versions but are still kept from the upstream.
func (c Claims) Empty(ctx context.Context, s *storage.Store) ([]storage.Repo, error) {
	markers, err := s.Across(ctx, c.Protocol, c.Marker)
	if err != nil {
		return nil, err
	}

	var empty []storage.Repo
	for _, marker := range markers {
		versions, err := s.List(ctx, marker.Repo, storage.Range{Prefix: c.Versions, Limit: 1})
		if err != nil {
			return nil, err
		}
		if len(versions) == 0 {
			empty = append(empty, marker.Repo)
		}
	}
	return empty, nil
}

// GiveBack lets a name be fetched again. It deletes no version, and refuses while there is one.
func (c Claims) GiveBack(ctx context.Context, s *storage.Store, name string) error {
	repo := storage.Repo{Protocol: c.Protocol, Name: name}

	return s.Update(ctx, repo, func(tx *storage.Tx) error {
		_, err := tx.Get(ctx, repo, c.Marker)
		if errors.Is(err, store.ErrNotFound) {
			return store.Errorf(store.ErrNotFound,
				"%.250q is not published on this hub; see karapace-hub upstream list", repo)
		}
		if err != nil {
			return err
		}

		versions, err := tx.List(ctx, repo, storage.Range{Prefix: c.Versions, Limit: 1})
		if err != nil {
			return err
		}
		if len(versions) > 0 {
			return store.Errorf(store.ErrExists, "%s still has the version %s here; first delete every version, %s",
				repo, versions[0].Name[len(c.Versions):], c.HowToDelete)
		}
		return tx.Delete(ctx, repo, c.Marker)
	})
}
