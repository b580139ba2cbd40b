package builder

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// This file takes the bases that the caller has built from a Dockerfile or a devcontainer.json.

// checkImage sees to it that an image comes with such a base, and with no other.
func (r *buildRequest) checkImage() error {
	switch isRecipe := r.project.Manifest.Base.Kind == baseimage.Recipe; {
	case isRecipe && r.image == nil:
		return store.Errorf(store.ErrInvalid, "the base %s must be built first, by podman or docker; "+
			"use `karapacectl build`, or call BuildOnImage", r.project.Manifest.Base.Location)
	case !isRecipe && r.image != nil:
		return store.Errorf(store.ErrInvalid, "%s has a base of its own, so it takes no image; call Build", r.project.File)
	}
	return nil
}

// imageSource names a base that has somebody else's programs, for the first `enter`. Every recipe starts from one.
func (r *buildRequest) imageSource() string {
	switch base := r.project.Manifest.Base; base.Kind {
	case baseimage.Recipe, baseimage.Layout:
		return printable.String("the image of " + filepath.Join(r.folder, base.Location))
	case baseimage.Registry:
		return "docker://" + base.Location
	case baseimage.TarURL:
		address, _, _ := strings.Cut(base.Location, "?") // A query may be a token.
		return printable.String(address)
	}
	return ""
}

// readRecipe gives the lock the recipe's text to pin, since two builds of that need not give one image.
func (p *Project) readRecipe() error {
	if p.Manifest.Base.Kind != baseimage.Recipe {
		return nil
	}
	text, err := p.read(p.Manifest.Base.Location, textfile.MaxSize)
	if clean, err := textfile.Decode(text); err == nil {
		text = clean
	}

	sum := sha256.Sum256(text)
	p.recipeDigest = sha256Digest(sum[:])
	return err
}

func (b *build) takeRecipesImage() (result buildcache.Result, err error) {
	source, err := b.Bases.Open(b.project.Manifest.Base, "")
	if err == nil {
		result, err = b.storeBase(source)
	}
	if err != nil {
		return result, fmt.Errorf("the image of %s: %w", b.project.Manifest.Base.Location, err)
	}
	result.Digest = string(b.project.recipeDigest)
	return result, nil
}

// openBuiltImage reads nothing until the cache is found to lack the image.
func (f *baseFinder) openBuiltImage() (Source, error) {
	key := lockfile.BaseDigest("engine:" + cmp.Or(f.request.opts.ImageID, rand.Text()))
	return Source{Digest: key, Store: func() (buildcache.Result, error) {
		found, err := f.findInLayout(f.request.image, false, "")
		if err != nil {
			return buildcache.Result{}, err
		}
		return f.imageSource(found, key, "pack").Store()
	}}, nil
}
