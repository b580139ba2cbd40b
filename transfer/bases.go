package transfer

import (
	"slices"

	"karapace.org/karapace/store"
)

// A base is the object that a delta starts from. This file proposes bases for a tar in transfer.

const (
	maxRelatives = 6
	// Below minDeltaSize a search for a base costs more than it can save.
	minDeltaSize = 16 << 10
	// A base under 1/minBaseShare of the target cannot save much.
	minBaseShare = 8
)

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

// candidates proposes bases for a target: the tar at the same height in each
// relative, or else its lowest, which has the files being changed.
func (f *baseFinder) candidates(target store.Digest) []store.Digest {
	var bases []store.Digest
	height := slices.Index(f.tars, target)

	for _, theirs := range f.relatives {
		base := theirs[0]
		if height > 0 && height < len(theirs) {
			base = theirs[height]
		}

		if base != target && !slices.Contains(bases, base) {
			bases = append(bases, base)
		}
	}
	return bases
}

// inStore returns the candidates that the store has, and that are worth trying for a target of size bytes.
func (f *baseFinder) inStore(session *store.Session, target store.Digest, size int64) []store.Digest {
	return slices.DeleteFunc(f.candidates(target), func(base store.Digest) bool {
		baseSize, present := session.ObjectSize(base)
		return !present || !worthADelta(size, baseSize)
	})
}

func worthADelta(targetSize, baseSize int64) bool {
	return targetSize >= minDeltaSize && baseSize >= targetSize/minBaseShare
}
