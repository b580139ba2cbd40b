package transfer

import (
	"slices"

	"karapace.org/karapace/internal/chains"
	"karapace.org/karapace/store"
)

// A base is the object that a delta starts from. This file proposes bases for a tar in transfer.

const (
	maxRelatives = 6
	// Below minDeltaSize a search for a base costs more than it can save.
	minDeltaSize = 16 << 10
)

// deltaPolicy goes by the sizes that are known.
func deltaPolicy(size func(store.Digest) int64) chains.Policy[store.Digest] {
	return chains.Policy[store.Digest]{Size: size, MinSize: minDeltaSize}
}

// baseFinder knows which tars may resemble those of the environment in transfer.
type baseFinder struct {
	// tars are the environment's own, lowest first.
	tars []store.Digest
	// relatives holds the tars of each similar environment, the likeliest environment first.
	relatives [][]store.Digest
}

func (f *baseFinder) addRelative(tars []store.Digest) {
	if len(tars) > 0 {
		f.relatives = append(f.relatives, tars)
	}
}

func (f *baseFinder) addLocalRelatives(session *store.Session, envs []store.Metadata) {
	for _, env := range envs[:min(len(envs), maxRelatives)] {
		if tars, err := session.Tars(env); err == nil {
			f.addRelative(tars)
		}
	}
}

// candidates proposes bases for a target of size bytes: its counterpart in each relative.
func (f *baseFinder) candidates(session *store.Session, target store.Digest, size int64) (bases []store.Digest) {
	policy := deltaPolicy(func(tar store.Digest) int64 {
		if tar == target {
			return size
		}
		held, _ := session.ObjectSize(tar)
		return held
	})

	for _, theirs := range f.relatives {
		if base := policy.Counterpart(target, f.tars, theirs); base != target && !slices.Contains(bases, base) {
			bases = append(bases, base)
		}
	}
	return bases
}

// inStore returns the candidates that the store has, and that are worth trying.
func (f *baseFinder) inStore(session *store.Session, target store.Digest, size int64) []store.Digest {
	return slices.DeleteFunc(f.candidates(session, target, size), func(base store.Digest) bool {
		baseSize, _ := session.ObjectSize(base)
		return !deltaPolicy(nil).Worth(size, baseSize)
	})
}
