package history

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"karapace.org/karapace/store"
)

// The limits on a record. The oldest versions and links give way.
const (
	maxVersions = 200
	MaxLinks    = 16
)

// Record is the history of one name.
type Record struct {
	Name store.Name `json:"-"`
	// Damage is set if the name's file cannot be read. The rest then comes from its spare copy, or is guessed.
	Damage *store.Damage `json:"-"`
	// Signed is the last signed tag that the name took. It stays until the user accepts an unsigned one.
	Signed *Link `json:"signed,omitempty"`
	// Project is the folder that the name was last built from.
	Project *Project `json:"project,omitempty"`
	// Vetted are the layers of uncommitted changes that the user has allowed to leave; see PrivateLayers.
	Vetted []store.LayerKey `json:"vetted,omitempty"`
	// Versions are oldest first. An environment appears once for each time that it got the name.
	Versions []Version `json:"versions"`
	// Seen is what each tag pointed at when it was last pulled or pushed. A rollback does not change it.
	Seen []Link `json:"seen,omitempty"`
	// Declined are the remote versions that the user has rolled back from.
	Declined []store.EnvID `json:"declined,omitempty"`
	// Downloaded are the objects of an update that has been fetched but not applied. GC spares them.
	Downloaded []store.Digest `json:"downloaded,omitempty"`
	// Schedule is an update that waits for the session to end. ScheduleProblem says why the last one was not applied.
	Schedule        *Schedule `json:"schedule,omitempty"`
	ScheduleProblem string    `json:"schedule_problem,omitempty"`
}

// Project is a folder with a manifest.
type Project struct {
	// Folder is a path, as bytes because JSON would lose what is not UTF-8.
	Folder []byte `json:"folder"`
	// Identity recognises the folder after it has been renamed. It may be empty.
	Identity string `json:"identity,omitempty"`
	// File is the name of the manifest in it.
	File string `json:"file,omitempty"`
	// Since is the time of the name's first build from there.
	Since time.Time `json:"since"`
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

// FindContent is Find for the id that remotes know.
func (r Record) FindContent(id store.EnvID) (Version, bool) {
	for _, version := range slices.Backward(r.Versions) {
		if version.ContentID() == id {
			return version, true
		}
	}
	return Version{}, false
}

// Follows returns the tag that the name takes its updates from. It still does after a build
// or a pull by id has moved it aside, to a version that owes nothing to that tag.
func (r Record) Follows() (link Link, aside, found bool) {
	for i, version := range slices.Backward(r.Versions) {
		if link, found := version.Upstream(); found {
			return link, i < len(r.Versions)-1, true
		}
		if version.Event == Imported || version.Event == Loaded || version.Event == Found {
			break
		}
	}
	return Link{}, false, false
}

// Declines reports whether the user has rolled back from a version, so that a timer must not bring it back.
func (r Record) Declines(id store.EnvID) bool { return slices.Contains(r.Declined, id) }

// Previous returns the version that a plain rollback goes to. After a rollback
// that is the one before the version gone back to, so that each goes further back.
func (r Record) Previous() (Version, bool) {
	i := len(r.Versions) - 1
	for i >= 0 && r.Versions[i].Event == RolledBack {
		back := r.Versions[i]
		restores := func(v Version) bool { return v.Number == back.Restores || back.Restores == 0 && v.ID == back.ID }
		for i--; i >= 0 && !restores(r.Versions[i]); {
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
func (r Record) Bypassed() []Version { return r.leftBehind(Event.leavesWorkBehind) }

// Forsaken is Bypassed for the versions that the user rolled back from. No update fetches their work unasked.
func (r Record) Forsaken() []Version {
	return r.leftBehind(func(e Event) bool { return e == RolledBack })
}

func (r Record) leftBehind(by func(Event) bool) []Version {
	var bypassed []Version
	settled := map[store.EnvID]bool{}

	for i, version := range slices.Backward(r.Versions) {
		isLast := i == len(r.Versions)-1
		if !settled[version.ID] && !isLast && by(r.Versions[i+1].Event) {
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

// Add makes a version the current one. If it is that already, only its links and what it carried are news.
func (r *Record) Add(version Version) {
	r.decline(version)
	r.relink(&version)

	fetched := version.Event == Pulled || version.Event == Updated
	if link, found := version.Upstream(); found && fetched {
		r.Seen = WithLink(r.Seen, link)
		if link.Signer != "" && !link.Pushed {
			r.Signed = &link
		}
	}

	current, found := r.Current()
	if found && current.ID == version.ID {
		if link, found := version.Upstream(); found && fetched {
			current.Links, current.Unsure = WithLink(current.Links, link), false
		}
		current.Carried = slices.Concat(current.Carried, version.Carried)
		if version.Conflicts != nil {
			current.Conflicts = version.Conflicts
		}

		r.Versions[len(r.Versions)-1] = current
		r.trimConflicts()
		return
	}

	if fetched {
		r.Downloaded = nil
	}

	r.inherit(&version)
	version.Number = current.Number + 1
	r.Versions = append(r.Versions, version)
	r.Versions = r.Versions[max(0, len(r.Versions)-maxVersions):]
	r.trimConflicts()
}

// relink gives a build its links back, if it has made just what a tag was last seen to have.
func (r *Record) relink(built *Version) {
	base := built.ContentID()
	if built.OwnLayers > 0 {
		base = built.Parent
	}
	for _, seen := range r.Seen {
		if built.Event == Built && seen.ID == base {
			built.Links = append(slices.Clone(built.Links), seen)
		}
	}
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
		r.Declined = slices.DeleteFunc(r.Declined, func(id store.EnvID) bool { return id == next.ContentID() })
	}
}

// MaxNumberLength tells a version's number from a prefix of an id that happens to be all digits.
const MaxNumberLength = 4

// Pick takes a number from the log, or a prefix of an id in it.
func (r Record) Pick(query string) (Version, error) {
	number, err := strconv.Atoi(query)
	isNumber := err == nil && len(query) <= MaxNumberLength

	var matches []Version
	for _, version := range slices.Backward(r.Versions) {
		fits := strings.HasPrefix(version.ID.String(), strings.ToLower(query)) ||
			query == fmt.Sprintf("%s-%s", r.Name, version.ID.Short())
		if !isNumber && len(query) < 6 {
			fits = false // So few digits are more likely a slip than the start of an id.
		} else if isNumber {
			fits = version.Number == number
		}

		if fits && (len(matches) == 0 || matches[0].ID != version.ID) {
			matches = append(matches, version)
		}
	}

	switch len(matches) {
	case 0:
		return Version{}, store.Errorf(store.ErrNotFound,
			"%s has no version %.80q; `karapacectl log %[1]s` lists them", r.Name, query)
	case 1:
		return matches[0], nil
	}
	return Version{}, store.Errorf(store.ErrInvalid, "%.80q fits several versions of %s; give more digits", query, r.Name)
}
