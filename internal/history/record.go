package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"karapace.org/karapace/store"
)

// The limits on a record. The oldest versions and links give way.
const (
	formatVersion = 1
	maxVersions   = 200
	maxLinks      = 16
	maxRecordSize = 8 << 20
)

// Record is the history of one name.
type Record struct {
	Name store.Name `json:"-"`
	// Versions are oldest first. An environment appears once for each time that it got the name.
	Versions []Version `json:"versions"`
	// Seen is what each tag pointed at when it was last pulled or pushed. A rollback does not change it.
	Seen []Link `json:"seen,omitempty"`
	// Declined are the remote versions that the user has rolled back from.
	Declined []store.EnvID `json:"declined,omitempty"`
	// Downloaded are the objects of an update that has been fetched but not applied. GC spares them.
	Downloaded []store.Digest `json:"downloaded,omitempty"`
}

// Current returns the version that has the name. There is none if the name is not in use.
func (r Record) Current() (Version, bool) {
	if len(r.Versions) == 0 {
		return Version{}, false
	}
	return r.Versions[len(r.Versions)-1], true
}

// Find returns the latest entry for an environment.
func (r Record) Find(id store.EnvID) (Version, bool) {
	for _, version := range slices.Backward(r.Versions) {
		if version.ID == id {
			return version, true
		}
	}
	return Version{}, false
}

// LastSeen returns what a tag pointed at when it was last pulled or pushed under this name.
func (r Record) LastSeen(tag Tag) (Link, bool) { return Version{Links: r.Seen}.Link(tag) }

// Sightings returns everything that a tag is known to have pointed at, in the order of the versions.
func (r Record) Sightings(tag Tag) []Link {
	var links []Link
	for _, version := range r.Versions {
		if link, found := version.Link(tag); found && !slices.Contains(links, link) {
			links = append(links, link)
		}
	}
	return links
}

// Declines reports whether the user has rolled back from a version, so that a timer must not bring it back.
func (r Record) Declines(id store.EnvID) bool { return slices.Contains(r.Declined, id) }

// Previous returns the version that a plain rollback goes to. After a rollback
// that is the one before the version gone back to, so that each goes further back.
func (r Record) Previous() (Version, bool) {
	current, _ := r.Current()

	i := len(r.Versions) - 1
	if current.Event == RolledBack {
		for i >= 0 && (r.Versions[i].ID != current.ID || r.Versions[i].Event == RolledBack) {
			i--
		}
	}

	if i < 1 {
		return Version{}, false
	}
	return r.Versions[i-1], true
}

// Unexplained reports whether nothing says who made the layers between a version's first and its own. That is so
// if it goes back to one that was found or loaded, and has met no tag.
func (r Record) Unexplained(version Version) bool {
	base := version.Layers[:len(version.Layers)-version.OwnLayers]
	cameAsItIs := func(other Version) bool {
		return (other.Event == Found || other.Event == Loaded) && slices.Equal(other.Layers, base)
	}
	return len(base) > 1 && len(version.Links) == 0 && slices.ContainsFunc(r.Versions, cameAsItIs)
}

// Bypassed returns the earlier versions that lost the name to one which did not
// take their work along, as in a pull, and whose work no update has fetched since.
func (r Record) Bypassed() []Version {
	var bypassed []Version
	settled := map[store.EnvID]bool{}

	for i, version := range slices.Backward(r.Versions) {
		isLast := i == len(r.Versions)-1
		if !settled[version.ID] && !isLast && r.Versions[i+1].Event.leavesWorkBehind() {
			bypassed = append(bypassed, version)
		}

		settled[version.ID] = true
		for _, id := range version.Carried {
			settled[id] = true
		}
	}

	slices.Reverse(bypassed)
	return bypassed
}

// add makes a version the current one. If it is that already, only its links and what it carried are news.
func (r *Record) add(version Version) {
	r.decline(version)

	fetched := version.Event == Pulled || version.Event == Updated
	if link, found := version.Upstream(); found && fetched {
		r.Seen = withLink(r.Seen, link)
	}

	current, found := r.Current()
	if found && current.ID == version.ID {
		if link, found := version.Upstream(); found && fetched {
			current.Links = withLink(current.Links, link)
		}
		current.Carried = slices.Concat(current.Carried, version.Carried)

		r.Versions[len(r.Versions)-1] = current
		return
	}

	if fetched {
		r.Downloaded = nil
	}

	version.Number = current.Number + 1
	r.Versions = append(r.Versions, version)
	r.Versions = r.Versions[max(0, len(r.Versions)-maxVersions):]
}

// decline keeps Declined right for a move to next.
func (r *Record) decline(next Version) {
	current, found := r.Current()
	if !found || current.ID == next.ID {
		return
	}

	switch next.Event {
	case Pulled, Updated:
		r.Declined = nil
	case RolledBack:
		for _, link := range slices.Concat(current.Links, r.Seen) {
			if !r.Declines(link.ID) {
				r.Declined = append(r.Declined, link.ID)
			}
		}
		r.Declined = slices.DeleteFunc(r.Declined, func(id store.EnvID) bool { return id == next.ID })
	}
}

// recordFile is a record as it is stored.
type recordFile struct {
	Format int `json:"format"`
	Record
	// Pending is a move that has begun. It counts once the store gives the name to that version.
	Pending *Version `json:"pending,omitempty"`
}

func (f recordFile) encode() ([]byte, error) {
	f.Format = formatVersion
	return json.MarshalIndent(f, "", "  ")
}

func parseRecord(data []byte) (recordFile, error) {
	if len(data) > maxRecordSize {
		return recordFile{}, fmt.Errorf("it is over the limit of %d MiB", maxRecordSize>>20)
	}

	var file recordFile
	if err := json.Unmarshal(data, &file); err != nil {
		return recordFile{}, err
	}
	if file.Format != formatVersion {
		return recordFile{}, fmt.Errorf("it has format %d, and this Karapace knows only format %d", file.Format, formatVersion)
	}

	versions := file.Versions
	if file.Pending != nil {
		versions = append(slices.Clone(versions), *file.Pending)
	}
	if slices.ContainsFunc(versions, isMalformed) {
		return recordFile{}, errors.New("a version in it has no id, or counts layers that it does not have")
	}
	return file, nil
}

func isMalformed(version Version) bool {
	return version.ID.IsZero() || version.OwnLayers < 0 || version.OwnLayers > len(version.Layers)
}
