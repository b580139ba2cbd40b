package tags

import (
	"errors"
	"testing"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// shelf is an index with environments in the operator's pool.
type shelf struct {
	*testing.T
	*storage.Store
}

var latest = wire.Ref{Name: "dev", Tag: "latest"}

func newShelf(t *testing.T) shelf {
	data, err := storage.Open(t.Context(), storage.Options{Dir: rig.TempDir(t), MaxBlob: 100})
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, data.Close()) })
	return shelf{t, data}
}

func (s shelf) push(text string) wire.Entry {
	blob, err := s.PutBytes(s.Context(), storage.BLAKE3, []byte(text))
	rig.Check(s, err)

	id := store.EnvID(store.Sum([]byte(text)))
	version := storage.Entry{Name: holdings.Name(wire.Metadata, id), Life: storage.Version, Blobs: []storage.Blob{blob}}
	rig.Check(s, s.Set(s.Context(), holdings.Operator.Pool, version))
	return wire.Entry{EnvID: id}
}

func (s shelf) tag(c holdings.Caller, ref wire.Ref, value wire.Entry) error {
	return s.Update(s.Context(), c.Pool, func(tx *storage.Tx) error { return Set(s.Context(), tx, c, ref, value) })
}

func (s shelf) untag(ref wire.Ref) {
	tag, _, err := Read(s.Context(), s.Reader, ref)
	rig.Check(s, err)
	rig.Check(s, s.Update(s.Context(), tag.Repo, func(tx *storage.Tx) error {
		return remove(s.Context(), tx, holdings.Operator, tag)
	}))
}

func (s shelf) holds(repo storage.Repo, value wire.Entry) bool {
	_, err := s.Get(s.Context(), repo, holdings.Name(wire.Metadata, value.EnvID))
	return err == nil
}

func TestAVersionEntersARepositoryWithItsFirstTagAndLeavesWithItsLast(t *testing.T) {
	s, repo, stable := newShelf(t), holdings.Repo("dev"), wire.Ref{Name: "dev", Tag: "stable"}
	value := s.push("first")

	rig.Check(t, s.tag(holdings.Operator, latest, value))
	rig.Check(t, s.tag(holdings.Operator, stable, value))
	rig.Equal(t, s.holds(holdings.Operator.Pool, value), false)

	s.untag(latest)
	rig.Equal(t, s.holds(repo, value), true)
	s.untag(stable)
	rig.Equal(t, s.holds(repo, value), false)
}

func TestATagNeedsTheRightToWriteItAndToReadItsVersion(t *testing.T) {
	s := newShelf(t)
	value := s.push("first")

	reader := holdings.Operator
	reader.Authorize = func(access.Action, storage.Repo) error { return access.ErrDenied }
	rig.Equal(t, errors.Is(s.tag(reader, latest, value), access.ErrDenied), true)

	outsider := holdings.Operator
	outsider.Pool, outsider.MayRead = holdings.Repo("@outsider"), func(storage.Repo) bool { return false }
	rig.Equal(t, errors.Is(s.tag(outsider, latest, value), store.ErrInvalid), true)
}

func TestAFormerValueIsKnownAlsoWithoutItsSignature(t *testing.T) {
	s := newShelf(t)
	first, second := s.push("first"), s.push("second")
	signed := first
	signed.Signature = "a signature"

	rig.Check(t, s.tag(holdings.Operator, latest, signed))
	rig.Check(t, s.tag(holdings.Operator, latest, second))

	for value, want := range map[*wire.Entry]bool{&first: true, &second: false} {
		stale, err := isFormerValue(t.Context(), s.Reader, latest, *value)
		rig.Check(t, err)
		rig.Equal(t, stale, want)
	}
}
