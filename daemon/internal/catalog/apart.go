package catalog

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// Format v2 keeps a user's changes under the environment's id, which is a hash of its content. So that two names can
// have one content and different work, one of them gets a record that is held apart: the same layers, and a manifest
// with one more key. Its id is as checkable as any, it runs on the same unpacked tree, and it never leaves the machine.

var apartKey = regexp.MustCompile(`,"held_apart":"([A-Za-z0-9_#-]+)"}$`)

// content is an environment without the mark that holds it apart.
type content struct {
	env store.Metadata
	// manifest has the bytes that everybody shares. It is nil for an environment of the original's.
	manifest []byte
	// word is the mark, or "".
	word string
}

func contentOf(session *store.Session, env store.Metadata) (content, error) {
	if env.MadeByOriginal() {
		return content{env: env}, nil
	}
	manifest, err := session.ReadObject(env.ManifestHash)
	if mark := apartKey.FindSubmatchIndex(manifest); mark != nil {
		return content{env, slices.Concat(manifest[:mark[0]], []byte("}")), string(manifest[mark[2]:mark[3]])}, nil
	}
	return content{env: env, manifest: manifest}, err
}

// marked returns the environment with a mark, or with none for "", and that one's manifest.
func (c content) marked(word string) (store.Metadata, []byte) {
	env, manifest := c.env, c.manifest
	if word == "" && c.word == "" {
		return env, manifest
	}
	if word != "" {
		manifest = fmt.Appendf(nil, `%s,"held_apart":%q}`, bytes.TrimSuffix(manifest, []byte("}")), word)
	}

	env.ManifestHash = store.Sum(manifest)
	env.ID = env.DeriveID()
	env.ShortID = env.ID.Short()
	return env, manifest
}

func (c content) shared() store.Metadata {
	env, _ := c.marked("")
	return env
}

// store is marked, and puts the manifest in the store.
func (c content) store(session *store.Session, word string) (store.Metadata, error) {
	env, manifest := c.marked(word)
	if manifest == nil {
		return env, nil
	}
	_, err := session.PutObject(manifest)
	return env, err
}

// Shared returns an environment as everybody else knows it. That is env itself, unless it is held apart.
func Shared(session *store.Session, env store.Metadata) (store.Metadata, error) {
	content, err := contentOf(session, env)
	return content.shared(), err
}

// HoldApart stores the form of env that a version is, by its word. For "" that is the shared form.
func HoldApart(session *store.Session, env store.Metadata, word string) (store.Metadata, error) {
	content, err := contentOf(session, env)
	if err != nil {
		return store.Metadata{}, err
	}
	return content.store(session, word)
}

// Place returns the form of env that a name can have to itself: the one that it has had before, or else
// the shared one, or else a new one that is held apart. Adopt decides again, with the name's lock held.
func (c *Catalog) Place(session *store.Session, name store.Name, env store.Metadata) (store.Metadata, error) {
	unlock, listing, err := c.begin()
	if err != nil {
		return store.Metadata{}, err
	}
	defer unlock()
	return c.place(session, listing, c.read(listing, name), env)
}

func (c *Catalog) place(
	session *store.Session, listing store.Listing, record history.Record, env store.Metadata,
) (store.Metadata, error) {
	content, err := contentOf(session, env)
	if err != nil || content.manifest == nil {
		return env, err
	}

	had, _ := record.FindContent(content.shared().ID)
	words := []string{cmp.Or(content.word, had.Apart), "", string(record.Name)}

	for i := 0; ; i++ {
		word := fmt.Sprint(record.Name, "#", i)
		if i < len(words) {
			word = words[i]
		}
		if candidate, _ := content.marked(word); c.isFree(listing, record, candidate) {
			return content.store(session, word)
		}
	}
}

// isFree reports whether a name can take an environment and meet no other name's work in it.
func (c *Catalog) isFree(listing store.Listing, record history.Record, env store.Metadata) bool {
	if current, _ := record.Current(); current.ID == env.ID {
		return true
	}

	stored, plain := listing.Get(env.ID)
	if !plain {
		version, err := c.packed.Get(env.ID)
		return err != nil || version.Changes.IsZero() && len(version.Snapshots) == 0 || c.lastHad(listing, record, env.ID)
	}

	isInUse := func(name store.Name) bool { return !history.IsKeptName(name, env.ID) }
	if slices.ContainsFunc(listing.Names(stored), isInUse) || stored.CheckRestorable() != nil {
		return false
	}
	snapshots, err := c.store.Snapshots(stored)
	return err == nil && len(snapshots) == 0 && !c.store.HasChanges(env.ID) || c.lastHad(listing, record, env.ID)
}

// lastHad reports whether an earlier version was this name's, and no other has taken it since.
func (c *Catalog) lastHad(listing store.Listing, record history.Record, id store.EnvID) bool {
	for i, version := range slices.Backward(record.Versions) {
		if version.ID == id {
			latest, found := c.reader(listing).recorded(id)
			return !found || !latest.At.After(record.Versions[i+1].At)
		}
	}
	return false
}

// hasOwnWork reports a name that must not come to share its changes.
func (c *Catalog) hasOwnWork(record history.Record) bool {
	current, inUse := record.Current()
	own, err := c.volumes.Of(record.Name)
	return err != nil || len(own) > 0 || inUse && (current.Apart != "" || c.store.HasChanges(current.ID))
}
