package catalog

import (
	"cmp"
	"strings"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Provenance says where an environment came from, or the one that it was committed
// from or built on, if that is not this machine.
func (c *Catalog) Provenance(env store.Metadata) (string, error) {
	version, err := c.Describe(env)
	if err != nil {
		return "", err
	}
	record, err := c.Read(env.Name)
	if err != nil {
		return "", err
	}

	for range len(record.Versions) + 1 {
		if source := foreignSource(version); source != "" {
			return printable.String(source), nil
		}

		var found bool
		parent := version.Parent
		if version, found = record.Find(parent); !found {
			if version, found = record.FindContent(parent); !found {
				break
			}
		}
	}

	return c.sourceInManifest(env)
}

// sourceInManifest is for a version whose history names no source, as release 0.2.0 left it for images.
func (c *Catalog) sourceInManifest(env store.Metadata) (string, error) {
	if env.ManifestHash.IsZero() {
		return "", nil // It is gone.
	}
	session, err := c.store.Begin()
	if err != nil {
		return "", err
	}
	defer session.Close()

	manifest, err := session.Manifest(env)
	isImport := manifest.BaseImage == store.NewManifest().BaseImage
	switch {
	case err != nil || strings.HasPrefix(manifest.BaseImage, "env:"):
		return "", err
	case !isImport:
		base, _, _ := strings.Cut(manifest.BaseImage, "?") // A query may be a token.
		return printable.String("the base " + base), nil
	case len(manifest.Env) > 0:
		return "an image", nil // No other import has variables.
	}
	return "", nil
}

func foreignSource(version history.Version) string {
	for _, link := range version.Links {
		if !link.Pushed {
			return link.Remote
		}
	}

	isImage := strings.HasPrefix(version.Source, "docker") || strings.HasPrefix(version.Source, "oci")
	switch {
	case version.Event == history.Pulled:
		return cmp.Or(version.Source, "a remote")
	case version.Event == history.Loaded:
		return "a saved file"
	case version.Event == history.Imported && (isImage || strings.Contains(version.Source, "image")):
		return version.Source
	}

	return version.BaseSource
}
