package upkeep

import (
	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/builder"
	"karapace.org/karapace/store"
)

// prunedCache is what pruneBuildCache left and freed.
type prunedCache struct {
	// Needed are the objects that the cache still names.
	Needed []store.Digest
	// Bytes is the room of the cache's own files that went, or would go.
	Bytes int64
	Notes []string
}

// pruneBuildCache brings the build cache within its bounds, as the first part of
// a collection. With all, it leaves only the steps of existing environments.
func (c *Collector) pruneBuildCache(dryRun, all bool) (prunedCache, error) {
	var pruned prunedCache

	// A mistake in the settings must not stop a collection, which may be what frees a full disk.
	settings, err := builder.ReadSettings(c.ConfigDir)
	if err != nil {
		settings.Cache = builder.DefaultBounds
		pruned.Notes = []string{"the build cache has its usual bounds, because of " + err.Error()}
	}
	if all {
		settings.Cache = buildcache.Bounds{}
	}

	inUse, err := c.tarsInUse()
	if err != nil {
		return pruned, err
	}

	plan := buildcache.Open(c.Store.Root()).Plan(settings.Cache, inUse)
	pruned.Needed, pruned.Bytes = plan.Keep, plan.Bytes
	if dryRun {
		return pruned, nil
	}
	return pruned, plan.Execute()
}

// tarsInUse lists the tars of the environments that GC leaves.
func (c *Collector) tarsInUse() (map[store.Digest]bool, error) {
	session, err := c.Store.Begin()
	if err != nil {
		return nil, err
	}
	defer session.Close()

	listing, err := c.Store.List()
	if err != nil {
		return nil, err
	}

	inUse := map[store.Digest]bool{}
	for _, env := range listing.Environments {
		if env.RefCount == 0 {
			continue
		}
		tars, _ := session.Tars(env) // GC itself reports a damaged layer.
		for _, tar := range tars {
			inUse[tar] = true
		}
	}
	return inUse, nil
}
