package builder

import (
	"errors"
	"fmt"
	"runtime"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/store"
)

// Bases finds the bases that manifests name.
type Bases interface {
	// Open finds a base as it is today. Where older versions can be had, it finds the pinned one, if that is set.
	Open(base baseimage.Base, pinned lockfile.BaseDigest) (Source, error)
}

// Source is a base that has been found.
type Source struct {
	Digest lockfile.BaseDigest
	// Store puts its layers in the store, and returns them with its settings.
	Store func() (buildcache.Result, error)
}

func baseKey(digest lockfile.BaseDigest) buildcache.Key {
	return buildcache.KeyOf("base", string(digest), runtime.GOARCH)
}

// latestKey names the digest that a base had when it was last looked up.
func latestKey(base baseimage.Base) buildcache.Key {
	return buildcache.KeyOf("latest", string(base.Kind), base.Location)
}

func (b *build) fetchBase() (buildcache.Result, error) {
	base, written := b.project.Manifest.Base, b.project.Manifest.Stored.BaseImage
	if base.Kind == baseimage.Recipe {
		return b.takeRecipesImage()
	}
	isRemote := base.Kind == baseimage.Registry || base.Kind == baseimage.TarURL

	pinned := b.project.pin()
	if pinned == "" && isRemote && b.Offline {
		latest, _ := b.Cache.Get(b.Session, latestKey(base))
		pinned = lockfile.BaseDigest(latest.Digest)
	}

	if cached, found := b.Cache.Get(b.Session, baseKey(pinned)); found && b.hasHad(base, pinned) {
		if !isRemote {
			b.noteNewerBase(pinned)
		}
		return cached, nil
	}
	if isRemote && b.Offline {
		return buildcache.Result{}, errOffline("the base " + written)
	}

	b.announce("base", "base %s", written)
	source, err := b.Bases.Open(base, pinned)
	if err != nil {
		return buildcache.Result{}, fmt.Errorf("the base %s: %w", written, err)
	}
	if pinned != "" && source.Digest != pinned {
		return buildcache.Result{}, fmt.Errorf("the base %s is now %s, but %s pins %s; `karapacectl build --update` takes the new one",
			written, source.Digest, lockfile.FileName, pinned)
	}

	result, err := b.storeBase(source)
	if err != nil {
		return result, fmt.Errorf("the base %s: %w", written, err)
	}
	found := buildcache.Result{Digest: result.Digest}
	if isRemote {
		err = b.Cache.Put(b.Session, latestKey(base), found)
	}
	return result, errors.Join(err, b.Cache.Put(b.Session, b.hadKey(base, source.Digest), found))
}

// hadKey names the fact that a base has had a digest.
func (b *build) hadKey(base baseimage.Base, digest lockfile.BaseDigest) buildcache.Key {
	var folder string
	if base.Kind == baseimage.Layout || base.Kind == baseimage.TarFile {
		folder = b.Folder
	}
	return buildcache.KeyOf("had", string(base.Kind), folder, base.Location, string(digest))
}

// hasHad reports whether a digest is known to be the base's. Otherwise a lock could pick whatever some other
// project has left in the cache.
func (b *build) hasHad(base baseimage.Base, digest lockfile.BaseDigest) bool {
	_, found := b.Cache.Get(b.Session, b.hadKey(base, digest))
	latest, _ := b.Cache.Get(b.Session, latestKey(base))

	// An environment's pin has been checked against its history.
	return found || latest.Digest == string(digest) || base.Kind == baseimage.Environment
}

func (b *build) storeBase(source Source) (buildcache.Result, error) {
	if cached, found := b.Cache.Get(b.Session, baseKey(source.Digest)); found {
		return cached, nil
	}

	result, err := source.Store()
	if err != nil {
		return buildcache.Result{}, err
	}
	result.Digest = string(source.Digest)
	return result, b.Cache.Put(b.Session, baseKey(source.Digest), result)
}

// noteNewerBase keeps somebody who has replaced a local base from wondering why nothing changes.
func (b *build) noteNewerBase(pinned lockfile.BaseDigest) {
	if source, err := b.Bases.Open(b.project.Manifest.Base, ""); err == nil && source.Digest != pinned {
		b.note("%s has changed, but the build keeps to the version that %s pins; `karapacectl build --update` takes the new one",
			b.project.Manifest.Stored.BaseImage, lockfile.FileName)
	}
}

func errOffline(what string) error {
	return store.Errorf(store.ErrNotFound, "the cache lacks %s; build once without --offline", what)
}
