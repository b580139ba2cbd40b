package builder

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/archive"
	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/image"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// This file finds the bases that are container images.

// openRegistry pins what the tag points at, which is the digest that the registry's own tools show.
func (f *baseFinder) openRegistry(location string, pinned lockfile.BaseDigest) (Source, error) {
	reference, err := name.ParseReference(location)
	if err != nil {
		return Source{}, err
	}
	registry, err := f.connect(reference.Context())
	if err != nil {
		return Source{}, err
	}

	// A digest in the manifest stands, whatever the lock says.
	wanted := reference.Identifier()
	if _, isExact := reference.(name.Digest); !isExact {
		wanted = cmp.Or(string(pinned), wanted)
	}
	document, err := registry.Manifest(f.Ctx, wanted)
	if err != nil && pinned != "" {
		err = fmt.Errorf("%s pins %s: %w; if that is gone, `karapacectl build --update` takes today's image", lockfile.FileName, pinned, err)
	}
	if err != nil {
		return Source{}, err
	}

	sum := sha256.Sum256(document)
	digest := sha256Digest(sum[:])
	if strings.HasPrefix(wanted, "sha256:") && wanted != string(digest) {
		return Source{}, store.Errorf(store.ErrIntegrity, "the registry sent another image than %s; check it, and any mirror or proxy", wanted)
	}

	found, err := findForThisMachine(f.Ctx, knownManifest{registry, string(digest), document}, string(digest))
	return f.imageSource(found, digest, string(transfer.Downloading)), err
}

func findForThisMachine(ctx context.Context, source image.Source, digest string) (image.Image, error) {
	platform, err := image.ParsePlatform("")
	if err != nil {
		return image.Image{}, err
	}
	return image.Find(ctx, source, digest, platform)
}

// knownManifest spares a second request for a manifest, which registries count against a quota.
type knownManifest struct {
	image.Source
	digest   string
	document []byte
}

func (k knownManifest) Manifest(ctx context.Context, reference string) ([]byte, error) {
	if reference == k.digest {
		return k.document, nil
	}
	return k.Source.Manifest(ctx, reference)
}

// connect reaches an image's repository, or the mirror that stands in for it.
func (f *baseFinder) connect(repository name.Repository) (image.Source, error) {
	config, opts := f.request.Config, f.request.opts
	settings, err := ReadSettings(config.Dir())
	if err != nil {
		return nil, err
	}

	mirror := cmp.Or(config.Shell(opts.Shell).Get(MirrorVariable), settings.Mirror)
	source, plainHTTP, err := Mirrored(repository, mirror)
	if err != nil {
		return nil, err
	}
	if source != repository {
		fmt.Fprintf(f.output, "==> from the mirror %s\n", source)
	}

	way := dbusapi.FetchImageOptions{RemoteOptions: opts.RemoteOptions, PlainHTTP: plainHTTP || opts.PlainHTTP}
	images, err := f.request.Dialer.OpenImages(f.Ctx, source, way)
	if err != nil {
		return nil, err
	}
	login, err := f.request.Dialer.RegistryLogin(source, way, images)
	f.noteLogin(login, source.Name())
	return images, err
}

func (f *baseFinder) imageSource(found image.Image, digest lockfile.BaseDigest, phase string) Source {
	return Source{Digest: digest, Store: func() (buildcache.Result, error) {
		tars, report, err := archive.StoreImageLayers(f.Task, found, phase, layertar.Options{KeepOwners: true})
		settings, notes := found.DevContainer(f.request.image != nil)
		f.notes = slices.Concat(f.notes, reply.LeftOut(report), notes)
		return buildcache.Result{Tars: tars, Env: found.Env, DevContainer: settings}, err
	}}
}

// openLayout pins the image's configuration, which names each layer by its content, however that is compressed.
func (f *baseFinder) openLayout(location string) (Source, error) {
	path, tag := f.splitTag(location)
	file, info, err := f.request.project.OpenFile(path)
	if err != nil {
		return Source{}, err
	}
	f.opened = append(f.opened, file)

	find := func() (image.Image, error) { return f.findInLayout(file, info.IsDir(), tag) }
	identity := buildcache.Identify(info, "image "+tag)
	if digest, known := f.cache.DigestOf(identity); known {
		return Source{Digest: digest, Store: func() (buildcache.Result, error) {
			found, err := find()
			if err == nil && found.ID != string(digest) {
				err = fmt.Errorf("%s changed while it was being read; wait until it is complete and try again", path)
			}
			if err != nil {
				return buildcache.Result{}, err
			}
			return f.imageSource(found, digest, "pack").Store()
		}}, nil
	}

	found, err := find()
	if err != nil {
		return Source{}, err
	}
	digest := lockfile.BaseDigest(found.ID)
	return f.imageSource(found, digest, "pack"), f.cache.PutDigest(identity, digest)
}

func (f *baseFinder) findInLayout(file *os.File, isDir bool, tag string) (image.Image, error) {
	platform, err := image.ParsePlatform("")
	if err != nil {
		return image.Image{}, err
	}
	files, release, err := archive.ImageFiles(f.Task, file, isDir)
	if err != nil {
		return image.Image{}, err
	}
	f.opened = append(f.opened, release)
	return files.Find(f.Ctx, tag, platform)
}

// splitTag reads PATH[:TAG], where both may have colons in them: the path is the longest that exists.
func (f *baseFinder) splitTag(text string) (path, tag string) {
	for end := len(text); end > 0; end = strings.LastIndexByte(text[:end], ':') {
		if _, err := f.request.project.Root.Lstat(text[:end]); err == nil {
			return text[:end], strings.TrimPrefix(text[end:], ":")
		}
	}
	return text, ""
}
