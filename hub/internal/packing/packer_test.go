package packing_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/packing"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// shelf is a store with no plain cache and no grace period, and the versions of one name, the newest first.
type shelf struct {
	*testing.T
	store   *storage.Store
	lineage packing.Lineage
	content map[storage.Blob][]byte
}

var repo = storage.Repo{Protocol: storage.Environments, Name: "dev"}

func newShelf(t *testing.T) *shelf {
	t.Parallel()

	s, err := storage.Open(t.Context(), storage.Options{Dir: rig.TempDir(t), MaxBlob: 1 << 20})
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, s.Close()) })
	return &shelf{T: t, store: s, content: map[storage.Blob][]byte{}}
}

// push makes a version the newest, also one that is there already.
func (s *shelf) push(data []byte) {
	blob, err := s.store.PutBytes(s.Context(), storage.BLAKE3, data)
	rig.Check(s, err)
	rig.Check(s, s.store.Set(s.Context(), repo, storage.Entry{Name: blob.Digest.Hex(), Blobs: []storage.Blob{blob}}))

	s.content[blob] = data
	s.promote(blob)
}

func (s *shelf) promote(blob storage.Blob) {
	s.lineage = slices.DeleteFunc(s.lineage, func(v packing.Version) bool { return v.Objects[0] == blob })
	s.lineage = slices.Insert(s.lineage, 0, packing.Version{Objects: []storage.Blob{blob}, Pushed: time.Now()})
}

func (s *shelf) remove(i int) {
	name := s.lineage[i].Objects[0].Digest.Hex()
	rig.Check(s, s.store.Update(s.Context(), repo, func(tx *storage.Tx) error { return tx.Delete(s.Context(), repo, name) }))
	s.lineage = slices.Delete(s.lineage, i, i+1)

	_, err := s.store.Collect(s.Context(), nil, false)
	rig.Check(s, err)
}

func (s *shelf) pack(since time.Time) packing.Result {
	packer := packing.Packer{
		Store: s.store, Log: slog.New(slog.DiscardHandler), Since: since,
		AwaitEncoder: func(context.Context, int64) (func(), error) { return func() {}, nil },
	}

	result, err := packer.Run(s.Context(), []packing.Lineage{s.lineage})
	rig.Check(s, err)
	return result
}

// chains returns how many deltas each version is from a whole one.
func (s *shelf) chains() (lengths []int) {
	for _, version := range s.lineage {
		length := -1
		for blob := version.Objects[0]; !blob.Digest.IsZero() && length <= storage.MaxChain; length++ {
			pack, _, err := s.store.PackOf(s.Context(), blob.Digest)
			rig.Check(s, err)
			blob = pack.Base
		}
		lengths = append(lengths, length)
	}
	return lengths
}

func (s *shelf) expectWhole() {
	s.Helper()

	for i, version := range s.lineage {
		data, err := s.store.ReadAll(s.Context(), version.Objects[0])
		if err != nil || !bytes.Equal(data, s.content[version.Objects[0]]) {
			s.Fatalf("version %d of %d is lost: %v", i, len(s.lineage), err)
		}
	}
}

func TestAChainEndsAtItsBound(t *testing.T) {
	s := newShelf(t)
	for _, version := range hubtest.Versions(1, storage.MaxChain+3, storage.MinPackSize) {
		s.push(version)
		s.pack(time.Now())
	}

	if got, want := fmt.Sprint(s.chains()), "[0 1 0 1 2 3 4 5 6 7 8 9 10 11 12]"; got != want {
		t.Errorf("the chains are %s, want %s", got, want)
	}
	if again := s.pack(time.Now()); again.Packed != 0 {
		t.Errorf("a second run packed %d objects", again.Packed)
	}
	s.expectWhole()
}

func TestAnOldVersionThatIsPushedAgainLeavesNoSecondWholeCopy(t *testing.T) {
	s := newShelf(t)
	v := hubtest.Versions(1, 3, storage.MinPackSize)
	s.push(v[0])
	s.push(v[1])
	s.pack(time.Now())

	s.promote(storage.Blob{Digest: storage.BLAKE3.Sum(v[0]), Size: int64(len(v[0]))})
	s.push(v[2])
	s.pack(time.Now())

	rig.Equal(t, fmt.Sprint(s.chains()), "[0 1 2]")
	rig.Equal(t, s.pack(time.Now()).Packed, 0)
	s.expectWhole()
}

func TestARecentVersionIsLeftAsItCame(t *testing.T) {
	s := newShelf(t)
	v := hubtest.Versions(1, 2, storage.MinPackSize)
	s.push(v[0])
	between := time.Now()
	s.push(v[1])

	result := s.pack(between)
	if _, packed, _ := s.store.PackOf(t.Context(), storage.BLAKE3.Sum(v[1])); packed || result.Packed != 1 {
		t.Errorf("%+v", result)
	}
	s.expectWhole()
}

func TestNoOrderOfChangesLosesAVersion(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s, random := newShelf(t), rand.New(rand.NewPCG(seed, 0))
			pool := slices.Concat(
				hubtest.Versions(1, 6, storage.MinPackSize), hubtest.Versions(2, 2, storage.MinPackSize))
			pool = append(pool, rig.Noise(3, storage.MinPackSize))

			for range 30 {
				switch choice := random.IntN(6); {
				case choice < 2 || len(s.lineage) == 0:
					s.push(pool[random.IntN(len(pool))])
				case choice == 2:
					s.remove(random.IntN(len(s.lineage)))
				case choice == 3:
					s.promote(s.lineage[random.IntN(len(s.lineage))].Objects[0])
				default:
					s.pack(time.Now())
					if chains := s.chains(); chains[0] != 0 || slices.Max(chains) > storage.MaxChain {
						t.Fatalf("the chains are %v", chains)
					}
					rig.Equal(t, s.pack(time.Now()).Packed, 0)
				}
				s.expectWhole()
			}
		})
	}
}
