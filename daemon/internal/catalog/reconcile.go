package catalog

import (
	"cmp"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/store"
)

// reader makes records agree with one listing of the store. They differ after a crash, and where
// release 0.1.0 or the original, which keep no records, has moved a name.
type reader struct {
	catalog *Catalog
	listing store.Listing
	// files is every stored record. It is read only when a name's own does not do.
	files []recordFile
	// origins and projects are read when they are first needed, too.
	origins  map[store.EnvID][]store.Origin
	projects map[store.Name]builtFrom
}

func (c *Catalog) reader(listing store.Listing) *reader {
	return &reader{catalog: c, listing: listing, origins: map[store.EnvID][]store.Origin{}}
}

func (c *Catalog) read(listing store.Listing, name store.Name) history.Record {
	return c.reader(listing).read(name)
}

func (r *reader) read(name store.Name) history.Record {
	holders := r.listing.Holders(name)
	if !recordable(name) {
		return history.Record{Name: name}
	}
	if len(holders) == 0 {
		// The name may only seem free, because its holder's record or the list of aliases is damaged.
		return history.Record{Name: name, Signed: r.catalog.load(name).Signed}
	}
	holder := holders[0]

	record := r.catalog.load(name).settled(holder.ID)
	if record.Project == nil {
		record.Project = r.formerProject(record)
	}
	if current, found := record.Current(); found && current.ID == holder.ID {
		return record
	}

	if renamed, found := r.orphanOf(holder); found {
		renamed.Name, renamed.Damage = name, cmp.Or(record.Damage, renamed.Damage)
		return renamed
	}
	if len(record.Versions) == 0 {
		record.Versions = r.predecessors(name, holder)
	}

	record.Add(r.infer(holder))
	return record
}

// settled returns the record with its pending move applied, if the name did move.
func (f recordFile) settled(holder store.EnvID) history.Record {
	record := f.Record
	record.Versions = slices.Clone(record.Versions)
	if f.Pending != nil && f.Pending.ID == holder {
		record.Add(*f.Pending)
	}
	return record
}

func (r *reader) stored() []recordFile {
	if r.files == nil {
		r.files = []recordFile{}
		for _, name := range r.catalog.storedNames() {
			r.files = append(r.files, r.catalog.load(name))
		}
	}
	return r.files
}

// orphanOf finds the record that an environment had under a name that is no longer in use.
func (r *reader) orphanOf(env store.Metadata) (history.Record, bool) {
	for _, file := range r.stored() {
		record := file.settled(env.ID)
		current, _ := record.Current()
		if current.ID == env.ID && len(r.listing.Holders(file.Name)) == 0 {
			return record, true
		}
	}
	return history.Record{}, false
}

// infer describes an environment from other names' records, or else from the store's own notes.
func (r *reader) infer(env store.Metadata) history.Version {
	if known, found := r.recorded(env.ID); found {
		known.Carried = nil
		return known
	}

	version := history.Version{Event: history.Found, Links: r.guessLinks(env)}
	if parent, found := r.parentOf(env); found && len(version.Links) == 0 {
		version = parent.Derive(history.Committed, env)
	}

	version.Unsure = version.Unsure || slices.ContainsFunc(r.stored(), func(file recordFile) bool { return file.lost })

	// The time of the last change of state is the nearest that the store knows.
	version.At = cmp.Or(env.UpdatedAt, env.CreatedAt).Time()
	return r.catalog.complete(version, env)
}

// recorded returns the latest entry that any name has for an environment.
func (r *reader) recorded(id store.EnvID) (latest history.Version, found bool) {
	for _, file := range r.stored() {
		if version, has := file.Find(id); has && (!found || version.At.After(latest.At)) {
			latest, found = version, true
		}
	}
	return latest, found
}

// parentOf finds the nearest known version that env adds layers to.
func (r *reader) parentOf(env store.Metadata) (parent history.Version, found bool) {
	layers := env.TreeLayers()
	nearer := func(candidate []store.LayerKey) bool {
		return len(candidate) > len(parent.Layers) && isBelow(candidate, layers)
	}

	for _, file := range r.stored() {
		for _, version := range slices.Backward(file.Versions) {
			if nearer(version.Layers) {
				parent, found = version, true
			}
		}
	}

	var nearest store.Metadata
	for _, other := range r.listing.Environments {
		if candidate := other.TreeLayers(); nearer(candidate) && len(candidate) > len(nearest.TreeLayers()) {
			nearest = other
		}
	}
	if !nearest.ID.IsZero() {
		return r.infer(nearest), true
	}
	return parent, found
}

// isBelow reports whether upper is lower with at least one more layer on top.
func isBelow(lower, upper []store.LayerKey) bool {
	return len(lower) > 0 && len(lower) < len(upper) && slices.Equal(lower, upper[:len(lower)])
}

func (r *reader) originsOf(id store.EnvID) []store.Origin {
	if _, known := r.origins[id]; !known {
		r.origins[id] = r.catalog.store.Origins(id)
	}
	return r.origins[id]
}

func (r *reader) guessLinks(env store.Metadata) []history.Link {
	var links []history.Link
	for _, origin := range r.originsOf(env.ID) {
		if origin.Name != "" && len(links) < history.MaxLinks {
			tag := history.Tag{Remote: origin.Remote, Ref: origin.Name + "@latest"}
			links = append(links, history.Link{Tag: tag, ID: env.ID, Guessed: true})
		}
	}
	return links
}

// predecessors returns the environments that seem to have had a name before its holder, oldest first.
func (r *reader) predecessors(name store.Name, holder store.Metadata) []history.Version {
	if history.IsKeptName(name, holder.ID) {
		return nil // It is itself an earlier version that was kept.
	}

	origins := r.originsOf(holder.ID)
	for _, env := range r.listing.Environments {
		if isBelow(env.TreeLayers(), holder.TreeLayers()) {
			origins = append(origins, r.originsOf(env.ID)...)
		}
	}
	sameOrigin := func(origin store.Origin) bool { return slices.Contains(origins, origin) }

	var earlier []store.Metadata
	for _, env := range r.listing.Environments {
		kept := env.Name == name+"-"+store.Name(env.ID.Short())
		dropped := env.Name == "" && env.RefCount == 0 && len(r.listing.Names(env)) == 0
		related := dropped && (isBelow(env.TreeLayers(), holder.TreeLayers()) ||
			slices.ContainsFunc(r.originsOf(env.ID), sameOrigin))

		if env.ID != holder.ID && (kept || related) {
			earlier = append(earlier, env)
		}
	}

	// A record was last written when it lost the name, which gives their order.
	slices.SortFunc(earlier, func(a, b store.Metadata) int { return a.UpdatedAt.Time().Compare(b.UpdatedAt.Time()) })

	versions := make([]history.Version, len(earlier))
	for i, env := range earlier {
		versions[i] = r.infer(env)
		versions[i].Number, versions[i].At = i+1, env.CreatedAt.Time()
	}
	return versions
}

// complete fills in what a version's environment tells.
func (c *Catalog) complete(version history.Version, env store.Metadata) history.Version {
	version.ID, version.Content, version.Apart = env.ID, store.EnvID{}, ""
	version.Layers = env.TreeLayers()
	version.OwnLayers = min(version.OwnLayers, len(version.Layers))
	version.SizeBytes = 0

	session, err := c.store.Begin()
	if err != nil {
		return version
	}
	defer session.Close()

	// Damage is for verify to report.
	version.SizeBytes, _ = trees.Size(session, env)
	if content, _ := contentOf(session, env); content.word != "" {
		version.Content, version.Apart = content.shared().ID, content.word
	}
	return version
}
