package transfer

import (
	"slices"

	"karapace.org/karapace/store"
)

const (
	maxRelatives = 6
	// Below minDeltaSize a search for a base costs more than it can save.
	minDeltaSize = 16 << 10
	// A base under 1/minBaseShare of the target cannot save much.
	minBaseShare = 8
)

// relatives are the tars of environments that may resemble the one in transfer, likeliest first.
type relatives [][]store.Digest

func localRelatives(session *store.Session, envs []store.Metadata) relatives {
	var found relatives
	for _, env := range envs[:min(len(envs), maxRelatives)] {
		if tars, err := session.Tars(env); err == nil && len(tars) > 0 {
			found = append(found, tars)
		}
	}
	return found
}

// basesFor proposes bases for one of an environment's tars: the tar at the same
// height in each relative, or else its lowest, which has the files being changed.
func (r relatives) basesFor(target store.Digest, tars []store.Digest) []store.Digest {
	var bases []store.Digest
	height := slices.Index(tars, target)
	for _, theirs := range r {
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

// usableBases keeps the bases that the store has, and that are worth trying for a target of size bytes.
func usableBases(session *store.Session, bases []store.Digest, size int64) []store.Digest {
	return slices.DeleteFunc(slices.Clone(bases), func(base store.Digest) bool {
		baseSize, present := session.ObjectSize(base)
		return size < minDeltaSize || !present || baseSize < size/minBaseShare
	})
}

// tarsOf returns the tars of an environment's tree, lowest first.
func tarsOf(env store.Metadata, layers []layerFile) []store.Digest {
	var tars []store.Digest
	for _, key := range env.TreeLayers() {
		i := slices.IndexFunc(layers, func(l layerFile) bool { return l.key == key })
		if i >= 0 && !layers[i].TarHash.IsZero() {
			tars = append(tars, layers[i].TarHash)
		}
	}
	return tars
}
