package packed

import (
	"errors"
	"os"
	"slices"

	"karapace.org/karapace/store"
)

// Expired is what Expire removed, or would remove.
type Expired struct {
	// Versions leaves out those that are also in the store.
	Versions []Version
	// Layers are theirs that nothing else has.
	Layers []store.LayerKey
	// Objects are those whose deltas go.
	Objects []store.Digest
	Bytes   int64
	// Room is what the limit on size leaves for other history.
	Room int64
}

// Expire removes versions until the rest are within the limits. It needs no free space.
func (l *Locked) Expire(limits Limits, owners map[store.EnvID]Owner, dryRun bool) (Expired, error) {
	versions, damaged, err := l.records()
	if err != nil {
		return Expired{}, err
	}
	listing, err := l.store.List()
	if err != nil {
		return Expired{}, err
	}
	kept, room, err := l.withinLimits(versions, listing, limits, owners)
	if err != nil {
		return Expired{}, err
	}

	expired, stays := Expired{Room: room}, idsOf(kept)
	var files []string
	for _, version := range versions {
		if stays[version.ID()] {
			continue
		}
		files = append(files, l.recordPath(version.ID()))
		if _, isPlain := listing.Get(version.ID()); !isPlain {
			expired.Versions = append(expired.Versions, version)
		}
	}
	expired.Layers = layersOnlyIn(expired.Versions, kept, listing)
	for _, damage := range damaged {
		if info, err := os.Stat(damage.Path); err == nil && limits.IsTooOld(info.ModTime()) {
			files = append(files, damage.Path)
		}
	}

	// The records go before the deltas, so that none is left without its own.
	if expired.Objects, err = l.unusedDeltas(kept); err != nil {
		return Expired{}, err
	}
	for _, object := range expired.Objects {
		files = append(files, l.deltaPath(object))
	}
	for _, path := range files {
		expired.Bytes += fileSize(path)
		if dryRun {
			continue
		}
		if err := removeDurably(path); err != nil {
			return expired, err
		}
	}
	return expired, nil
}

func layersOnlyIn(expired, kept []Version, listing store.Listing) (keys []store.LayerKey) {
	seen := map[store.LayerKey]bool{}
	for _, env := range listing.Environments {
		for _, key := range env.Layers() {
			seen[key] = true
		}
	}
	for _, version := range kept {
		for key := range version.Layers {
			seen[key] = true
		}
	}

	for _, version := range expired {
		for key := range version.Layers {
			if !seen[key] {
				seen[key] = true
				keys = append(keys, key)
			}
		}
	}
	return keys
}

func idsOf(versions []Version) map[store.EnvID]bool {
	ids := map[store.EnvID]bool{}
	for _, version := range versions {
		ids[version.ID()] = true
	}
	return ids
}

// needsOf returns the objects on the chains of some versions: true for a delta, and false for a root.
func (a Archive) needsOf(versions ...Version) (map[store.Digest]bool, error) {
	needs := map[store.Digest]bool{}
	for _, version := range versions {
		if _, err := a.addNeeds(needs, version); err != nil {
			return nil, err
		}
	}
	return needs, nil
}

// addNeeds is needsOf for one more version, and returns the objects that are new.
func (a Archive) addNeeds(needs map[store.Digest]bool, version Version) (added []store.Digest, err error) {
	for _, object := range version.Objects {
		found, err := a.chainOf(object, needs)
		if err != nil && !errors.Is(err, store.ErrIntegrity) {
			return nil, err
		}
		for _, step := range found.deltas {
			needs[step] = true
		}
		added = append(added, found.deltas...)
		if _, known := needs[found.root]; !known && !found.root.IsZero() {
			needs[found.root] = false
			added = append(added, found.root)
		}
	}
	return added, nil
}

func (a Archive) unusedDeltas(versions []Version) ([]store.Digest, error) {
	needs, err := a.needsOf(versions...)
	if err != nil {
		return nil, err
	}

	// A delta whose header is damaged counts as a root, and stays for verify to name.
	deltas, err := a.keysIn(deltasDir)
	return slices.DeleteFunc(deltas, func(object store.Digest) bool {
		_, needed := needs[object]
		return needed
	}), err
}

// Remove deletes one version, if it is here. Its deltas stay for as long as an older one needs them.
func (l *Locked) Remove(id store.EnvID) error {
	if err := removeDurably(l.recordPath(id)); err != nil {
		return err
	}

	versions, _, err := l.records()
	if err != nil {
		return err
	}
	unused, err := l.unusedDeltas(versions)
	for _, object := range unused {
		err = errors.Join(err, removeDurably(l.deltaPath(object)))
	}
	return err
}

// Claims tells GC to keep the roots, and not to spare the plain copies of what is
// packed. Versions that a dry run has taken as expired are left out.
func (l *Locked) Claims(expired Expired) (store.OutsideClaims, error) {
	versions, _, err := l.records()
	if err != nil || len(versions) == 0 {
		return store.OutsideClaims{}, err
	}
	listing, err := l.store.List()
	if err != nil {
		return store.OutsideClaims{}, err
	}
	gone := idsOf(expired.Versions)
	versions = slices.DeleteFunc(versions, func(version Version) bool { return gone[version.ID()] })

	needs, err := l.needsOf(versions...)
	if err != nil {
		return store.OutsideClaims{}, err
	}
	var claims store.OutsideClaims
	for object, isDelta := range needs {
		if isDelta {
			claims.NoGrace = append(claims.NoGrace, object)
		} else {
			claims.Needed = append(claims.Needed, object)
		}
	}

	for _, version := range versions {
		if env, isPlain := listing.Get(version.ID()); isPlain && !version.isCopyOf(env) {
			continue
		}
		claims.NoGrace = append(claims.NoGrace, store.Digest(version.ID()))
		for key := range version.Layers {
			claims.NoGrace = append(claims.NoGrace, store.Digest(key))
		}
	}
	return claims, nil
}
