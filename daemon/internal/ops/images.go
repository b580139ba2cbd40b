package ops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/image"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
)

// ImportImage makes an environment from an OCI layout, a tar of one, or a
// `docker save` archive. The job closes source.
func (d *Daemon) ImportImage(
	caller Caller, source *os.File, envName string, opts dbusapi.ImportImageOptions,
) (*Job, error) {
	claimed, nameErr := store.ParseName(envName)
	platform, err := image.ParsePlatform(opts.Platform)
	if err = errors.Join(nameErr, err); err != nil {
		return nil, err
	}
	isDir, err := d.isDirectory(source)
	if err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "import", subject: envName, caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (result dbusapi.ImportResult, err error) {
		defer source.Close()
		files, release, err := t.imageFiles(source, isDir)
		if err != nil {
			return result, err
		}
		defer release.Close()
		found, err := files.Find(t.ctx, opts.Tag, platform)
		if err != nil {
			return result, err
		}
		return t.importImage(found, claimed, "pack", opts.ImportOptions)
	})
}

func (t *task) imageFiles(source *os.File, isDir bool) (image.Files, io.Closer, error) {
	if isDir {
		root, err := os.OpenRoot(fmt.Sprint("/proc/self/fd/", source.Fd()))
		return image.Directory(root), root, err
	}
	archive, spool, err := t.plainTar(source)
	if err != nil {
		return nil, nil, err
	}
	files, err := image.Archive(archive)
	if err != nil {
		_ = spool.Close()
	}
	return files, spool, err
}

// FetchImage makes an environment from an image in a registry.
func (d *Daemon) FetchImage(caller Caller, reference, envName string, opts dbusapi.FetchImageOptions) (*Job, error) {
	claimed, nameErr := store.ParseName(envName)
	platform, err := image.ParsePlatform(opts.Platform)
	if err = errors.Join(nameErr, err); err != nil {
		return nil, err
	}
	// The text is not quoted, since it may have a password in it.
	ref, err := name.ParseReference(strings.TrimPrefix(reference, "docker://"))
	if err != nil || opts.Remote != "" {
		return nil, store.Errorf(store.ErrInvalid,
			"that is not an image's name; write docker://HOST/IMAGE:TAG or docker://HOST/IMAGE@DIGEST, "+
				"with IMAGE in lower case and no remote")
	}
	if _, err := d.registryEndpoint(ref.Context(), opts); err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "import", subject: envName, caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (result dbusapi.ImportResult, err error) {
		registry, err := d.openImages(t.ctx, ref.Context(), opts)
		if err != nil {
			return result, err
		}
		found, err := image.Find(t.ctx, registry, ref.Identifier(), platform)
		if err != nil {
			return result, err
		}
		return t.importImage(found, claimed, string(transfer.Downloading), opts.ImportOptions)
	})
}

// openImages reaches a repository until ctx ends. Without credentials in opts, a
// user's daemon takes those that docker or podman has in the caller's shell.
func (d *Daemon) openImages(ctx context.Context, repository name.Repository, opts dbusapi.FetchImageOptions,
) (image.Source, error) {
	endpoint, err := d.registryEndpoint(repository, opts)
	if err != nil {
		return nil, err
	}
	return ociremote.OpenImages(ctx, endpoint, transfer.NewLink(ctx, limits(opts.RemoteOptions)), !d.system)
}

// registryEndpoint has the CA, proxy and login of a remote that is configured for
// the repository. The system daemon uses only the credentials that its caller sent.
func (d *Daemon) registryEndpoint(
	repository name.Repository, opts dbusapi.FetchImageOptions,
) (httpremote.Endpoint, error) {
	opts.Remote = "oci://" + repository.Name()
	if opts.PlainHTTP {
		opts.Remote = "oci+http://" + repository.Name()
	}
	target, err := d.remotes.Find(opts.RemoteOptions)
	if err == nil && (d.system || opts.Credentials != dbusapi.Credentials{}) {
		target, err = target.With(opts.Credentials)
	}
	endpoint, _ := target.Endpoint()
	return endpoint, err
}

func (t *task) importImage(found image.Image, envName store.Name, phase string, opts dbusapi.ImportOptions,
) (dbusapi.ImportResult, error) {
	tars, report, err := t.storeImageLayers(found, phase, packOptions(opts))
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	manifest := store.NewManifest()
	manifest.Env = found.Env
	return t.adoptImport(manifest, tars, envName, report)
}
