package replica

import (
	"testing"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

var repo = holdings.Repo("team/dev")

func newServer(t *testing.T) *Server {
	data, err := storage.Open(t.Context(), storage.Options{Dir: rig.TempDir(t), MaxBlob: 100})
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, data.Close()) })
	return New(data, upstream.Origins{}, nil)
}

func TestASyncDeletesOnlyWhatWasNamedAndHasNotChangedSince(t *testing.T) {
	s, ctx := newServer(t), t.Context()
	set := func(tag string) storage.Entry {
		ref := wire.Ref{Name: repo.Name, Tag: tag}
		rig.Check(t, s.store.Set(ctx, repo, tags.Entry(ref, wire.Entry{EnvID: store.EnvID(store.Sum(nil))})))
		entry, _, err := tags.Read(ctx, s.store.Reader, ref)
		rig.Check(t, err)
		return entry
	}

	before := snapshot{}
	for _, tag := range []string{"gone", "fetched-again", "unmentioned"} {
		before[location{repo.Name, storage.TagPrefix + tag}] = set(tag)
	}
	gone := []item{{Repository: repo.Name, Tag: "gone"}, itemOf(set("fetched-again")), itemOf(set("new"))}
	rig.Check(t, s.deleteGone(ctx, gone, before))

	left, err := s.store.List(ctx, repo, storage.Range{})
	rig.Check(t, err)
	var names []string
	for _, tag := range left {
		names = append(names, tag.TagName())
	}
	rig.SameLines(t, []string{"fetched-again", "new", "unmentioned"}, names)
}

func TestAnObjectIsFetchedAsADeltaFromTheNewestVersionThatIsHere(t *testing.T) {
	s, ctx := newServer(t), t.Context()
	enter := func(text string, fetched bool) store.Digest {
		key := store.Sum([]byte(text))
		object, layer := holdings.ObjectEntry(key), holdings.Name(wire.Layer, key)
		if fetched {
			blob, err := s.store.PutBytes(ctx, storage.BLAKE3, []byte(text))
			rig.Check(t, err)
			object = holdings.ObjectEntry(key, blob)
		}

		version := storage.Entry{Name: holdings.Name(wire.Metadata, key), Life: storage.Version, Needs: []string{layer}}
		for _, entry := range []storage.Entry{object, {Name: layer, Needs: []string{object.Name}}, version} {
			rig.Check(t, s.store.Set(ctx, repo, entry))
		}
		return key
	}

	rig.Equal(t, s.predecessor(ctx, repo, enter("first", true)).IsNone(), true)
	second := enter("second", true)
	enter("never pulled", false)
	rig.Equal(t, s.predecessor(ctx, repo, enter("wanted", false)).Key, second)
}
