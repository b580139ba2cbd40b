package store_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func originalStore(t testing.TB) string {
	return fixtures.Extract(t, "original/store-v2.tar.gz", rig.TempDir(t))
}

func TestWeWriteTheOriginalsBytes(t *testing.T) {
	s := openStore(t, originalStore(t))
	session := begin(t, s)
	for _, name := range names(s, "store/layers") {
		key, _ := store.ParseLayerKey(name)
		if layer, data, err := session.LayerFile(key); err != nil || !bytes.Equal(layer.Encode(), data) || layer.Key() != key {
			t.Errorf("layer %s comes out as %s (%v)", name, layer.Encode(), err)
		}
	}
	listing, err := s.List()
	if err != nil || len(listing.Environments) != 6 {
		t.Fatalf("%d environments, %v", len(listing.Environments), err)
	}
	for _, env := range listing.Environments {
		data, _ := os.ReadFile(filepath.Join(s.Root(), "store/metadata", env.ID.String()))
		if !env.Checksum.IsZero() && !bytes.Equal(env.Encode(), data) {
			t.Errorf("metadata comes out as %s", env.Encode())
		}
		if manifest, err := session.Manifest(env); err != nil || store.Sum(manifest.Encode()) != env.ManifestHash {
			t.Errorf("the manifest comes out as %s (%v)", manifest.Encode(), err)
		}
	}
	theirs, _ := os.ReadFile(s.Root() + "/store/version")
	if ours, _ := os.ReadFile(newStore(t).Root() + "/store/version"); !bytes.Equal(ours, theirs) {
		t.Errorf("the version file is %q", ours)
	}
}

func TestTheOriginalsSnapshotsAreFound(t *testing.T) {
	var expected struct {
		Snapshots map[string][]struct {
			Key store.LayerKey `json:"restore_hash"`
		}
	}
	rig.Check(t, json.Unmarshal(fixtures.Read(t, "original/expected.json"), &expected))
	s := openStore(t, originalStore(t))
	for id, want := range expected.Snapshots {
		env, err := find(t, s, id)
		rig.Check(t, err)
		got, err := s.Snapshots(env)
		if err != nil || len(got) != len(want) {
			t.Fatalf("%s has %d snapshots, want %d (%v)", id, len(got), len(want), err)
		}
		for i := range want {
			if got[i].Key != want[i].Key {
				t.Errorf("snapshot %s, want %s", got[i].Key, want[i].Key)
			}
		}
	}
}

func TestALayerUnderItsHashFieldIsCheckedByTheRule(t *testing.T) {
	tar := store.Sum([]byte("tar"))
	layer := store.NewLayer(store.BaseLayer, store.LayerKey{}, tar)
	if _, err := store.ParseLayer(store.LayerKey(tar), layer.Encode()); err != nil {
		t.Error(err)
	}
	layer.TarHash = store.Sum([]byte("another"))
	_, err := store.ParseLayer(store.LayerKey(tar), layer.Encode())
	wantError(t, err, store.ErrIntegrity, "does not match its key")
}

func randomMetadata(r *rand.Rand) store.Metadata {
	digest := func() store.Digest { return store.Sum(fmt.Append(nil, r.Int())) }
	text := func() (s string) {
		for range r.IntN(6) {
			s += []string{"a", "<", "&", "é", "\u2028", `\u2028`, `"`, `\`, "\n", "🐢"}[r.IntN(10)]
		}
		return s
	}
	env := store.Metadata{
		ID: store.EnvID(digest()), ShortID: text(), Name: store.Name(text()), State: store.Frozen, ManifestHash: digest(),
		BaseLayer: store.LayerKey(digest()), DependencyLayers: []store.LayerKey{}, CreatedAt: store.Timestamp(text()), RefCount: r.Uint32(),
	}
	for range r.IntN(3) {
		env.DependencyLayers, env.PolicyLayer = append(env.DependencyLayers, store.LayerKey(digest())), store.LayerKey(digest())
	}
	return env
}

func TestMetadataRoundTripsAndNoticesEveryFlippedBit(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		want := randomMetadata(r)
		data := want.Encode()
		got, err := store.ParseMetadata(want.ID, data)
		if want.Checksum = got.Checksum; err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s reads back as %+v (%v)", data, got, err)
		}
		if slices.Contains([]rune(string(want.Name)), '\u2028') && !bytes.Contains(data, []byte("\u2028")) {
			t.Fatalf("U+2028 is escaped, which the original does not do: %s", data)
		}
		data[r.IntN(len(data))] ^= 1 << r.IntN(8)
		// A flip in white space, or in the name of a key that may be absent, changes nothing that is read.
		if flipped, err := store.ParseMetadata(want.ID, data); err == nil && !bytes.Equal(flipped.Encode(), want.Encode()) {
			t.Fatalf("a flipped bit went unnoticed in %s", data)
		}
	}
}

func FuzzRecords(f *testing.F) {
	env := randomMetadata(rand.New(rand.NewPCG(2, 2)))
	f.Add(env.Encode())
	f.Add(store.NewSnapshot(env, env.ManifestHash).Encode())
	f.Add(store.NewManifest().Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := store.ParseMetadata(env.ID, data); err == nil {
			_, err = store.ParseMetadata(env.ID, got.Encode())
			rig.Check(t, err)
		}
		if layer, err := store.ParseLayer(store.LayerKey(store.Sum(data)), data); err == nil {
			_, err = store.ParseLayer(layer.Key(), layer.Encode())
			rig.Check(t, err)
		}
		if manifest, err := store.ParseManifest(data); err == nil {
			_, err = store.ParseManifest(manifest.Encode())
			rig.Check(t, err)
		}
	})
}
