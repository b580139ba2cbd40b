package image

import (
	"context"
	"errors"
	"io"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
)

// saved is an entry of the manifest.json that `docker save` writes.
type saved struct {
	Config   string
	RepoTags []string
	Layers   []string
}

func (f Files) findSaved(tag string, platform v1.Platform) (Image, error) {
	all, err := readJSON[[]saved](f, "manifest.json")
	if err == nil {
		all, err = tagged(all, tag, func(s saved) []string { return s.RepoTags })
	}
	if err != nil {
		return Image{}, err
	}
	var found Image
	// Several have one tag when they are for several platforms.
	for _, entry := range all {
		if found, err = f.fromSaved(entry, platform); !errors.Is(err, store.ErrNotFound) {
			break
		}
	}
	return found, err
}

func (f Files) fromSaved(entry saved, platform v1.Platform) (Image, error) {
	config, err := f.read(entry.Config)
	if err != nil {
		return Image{}, err
	}
	layers := make([]Layer, len(entry.Layers))
	for i, name := range entry.Layers {
		file, size, err := f.open(name)
		if err != nil {
			return Image{}, err
		}
		_ = file.Close()
		layers[i] = Layer{Size: size, open: func(context.Context) (io.ReadCloser, error) {
			file, _, err := f.open(name)
			return file, err
		}}
	}
	return fromConfig(config, layers, platform)
}
