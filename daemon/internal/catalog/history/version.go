// Package history is the record of a name: which versions it has pointed at, where each came from, who signed
// it, and what it was derived from. It has only the values and their rules. Package catalog stores them.
package history

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/store"
)

// Event says how a version came to have its name.
type Event string

// The events.
const (
	Imported   Event = "imported"
	Loaded     Event = "loaded"
	Pulled     Event = "pulled"
	Committed  Event = "committed"
	Built      Event = "built"
	Updated    Event = "updated"
	RolledBack Event = "rolled back"
	// Found is a version that got its name without a record being kept.
	Found Event = "found"
)

func (e Event) leavesWorkBehind() bool {
	return e == Pulled || e == Imported || e == Loaded || e == Found
}

// Tag is a tagged name on a remote.
type Tag struct {
	// Remote is what --remote takes to reach it again.
	Remote string `json:"remote"`
	// Address, which may be empty, tells that two spellings of a remote are the same place.
	Address string `json:"address,omitempty"`
	// Ref is NAME@TAG, with the tag written out.
	Ref string `json:"ref"`
}

// Same reports whether both are one tag on one remote.
func (t Tag) Same(other Tag) bool {
	return t.Ref == other.Ref && address.Same(cmp.Or(t.Address, t.Remote), cmp.Or(other.Address, other.Remote))
}

// Link is what a tag pointed at when it was pulled or pushed.
type Link struct {
	Tag
	ID store.EnvID `json:"env_id"`
	// PushedAt is the time that the remote gives for the tag, if any.
	PushedAt time.Time `json:"pushed_at,omitzero"`
	// Signer is whose signature on the tag was verified, or was made here.
	Signer string `json:"signer,omitempty"`
	// Pushed is set if the tag was written from here, and not pulled.
	Pushed bool `json:"pushed,omitempty"`
	// Guessed is set if it comes from notes that have no tag, so that "latest" is assumed.
	Guessed bool `json:"guessed,omitempty"`
}

// Version is one environment in a name's history.
type Version struct {
	// Number counts a name's versions from 1. It stays when older ones are forgotten.
	Number int         `json:"number"`
	ID     store.EnvID `json:"env_id"`
	Event  Event       `json:"event"`
	// Content and Apart are set for a version that is held apart from another name's of the same content.
	// Content is the id that it has everywhere else, and Apart the word that gives it its own.
	Content store.EnvID `json:"content,omitzero"`
	Apart   string      `json:"apart,omitempty"`
	// At is when it got the name.
	At time.Time `json:"at"`
	// Source says in words where it came from, if that is not a tag: an image or a manifest, say.
	Source string `json:"source,omitempty"`
	// BaseSource says where the base of a build came from, if that is an environment from elsewhere.
	BaseSource string `json:"base_source,omitempty"`
	// Recipe is a digest of the project's files as they were when they last agreed with this version.
	Recipe store.Digest `json:"recipe,omitzero"`
	// Unmixed says that the release which made it never turns uncommitted changes into a layer.
	Unmixed bool `json:"unmixed,omitempty"`
	// Unsure is set if the record of what it was derived from has been lost.
	Unsure bool `json:"unsure,omitempty"`
	// Parent is the environment that it was made from by adding layers.
	Parent store.EnvID `json:"parent,omitzero"`
	// Layers are its tree layers, lowest first. The top OwnLayers of them were committed by the user.
	Layers    []store.LayerKey `json:"layers"`
	OwnLayers int              `json:"own_layers,omitempty"`
	// SizeBytes is the size of its tars together.
	SizeBytes int64 `json:"size_bytes"`
	// Links are the tags that it, or a version it was derived from, was last
	// pulled from or pushed to. The first is the one that updates come from.
	Links []Link `json:"links,omitempty"`
	// Carried are the earlier versions whose work an update or a rebuild brought into this one.
	Carried []store.EnvID `json:"carried,omitempty"`
	// Restores is the number of the version that a rollback went to. With other work on it, the id differs.
	Restores int `json:"restores,omitempty"`
	// Conflicts are those that were open when it got the name.
	Conflicts []Conflict `json:"conflicts,omitempty"`
}

// ContentID returns the id by which remotes know the version.
func (v Version) ContentID() store.EnvID { return cmp.Or(v.Content, v.ID) }

// Link returns what a tag pointed at when this version, or the one that it was derived from, last met it.
func (v Version) Link(tag Tag) (Link, bool) {
	i := slices.IndexFunc(v.Links, func(link Link) bool { return link.Same(tag) })
	if i < 0 {
		return Link{}, false
	}
	return v.Links[i], true
}

// Upstream returns the tag that updates come from.
func (v Version) Upstream() (Link, bool) {
	if len(v.Links) == 0 {
		return Link{}, false
	}
	return v.Links[0], true
}

// Signer returns who signed this very version, or "". A signature does not cover what is derived from it.
func (v Version) Signer() string {
	for _, link := range v.Links {
		if link.ID == v.ContentID() && link.Signer != "" {
			return link.Signer
		}
	}
	return ""
}

// Derive returns the start of a version that is v with layers of the user's own on top.
func (v Version) Derive(event Event, env store.Metadata) Version {
	added := max(0, len(env.TreeLayers())-len(v.Layers))
	return Version{
		Event: event, Parent: v.ID, OwnLayers: v.OwnLayers + added, Links: slices.Clone(v.Links),
		Recipe: v.Recipe, Unsure: v.Unsure,
	}
}

// LinksAfter returns v's links as they are after another pull or push.
func (v Version) LinksAfter(link Link) []Link { return WithLink(v.Links, link) }

// WithLink returns links with link in place of any other for its tag. A pulled
// tag goes first, since that is where updates should now come from.
func WithLink(links []Link, link Link) []Link {
	links = slices.Clone(links)
	i := slices.IndexFunc(links, func(old Link) bool { return old.Same(link.Tag) })

	if link.Pushed && i >= 0 {
		links[i] = link
		return links
	}
	if i >= 0 {
		links = slices.Delete(links, i, i+1)
	}

	if link.Pushed {
		if len(links) >= MaxLinks {
			links = slices.Delete(links, 1, 2)
		}
		return append(links, link)
	}
	return slices.Insert(links[:min(len(links), MaxLinks-1)], 0, link)
}

// Origin gives the tag as the store notes it.
func (t Tag) Origin() store.Origin {
	name, _, _ := strings.Cut(t.Ref, "@")
	return store.Origin{Remote: t.Remote, Name: name}
}

// IsKeptName reports the NAME-ID that a version gets when it loses its name but has to stay.
func IsKeptName(name store.Name, id store.EnvID) bool {
	return strings.HasSuffix(string(name), "-"+id.Short())
}
