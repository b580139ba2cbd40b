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
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
)

// ImportImage makes an environment from an OCI layout, a tar of one, or a
// `docker save` archive. The job closes source.
func (d *Daemon) ImportImage(caller Caller, source *os.File, envName string, opts dbusapi.ImportImageOptions) (*Job, error) {
	claimed, nameErr := store.ParseName(envName)
	platform, err := image.ParsePlatform(opts.Platform)
	if err = errors.Join(nameErr, err); err != nil {
		return nil, err
	}
	isDir, err := d.isDirectory(source)
	if err != nil {
		return nil, err
	}
	return startJob(d, jobSpec{kind: "import", subject: envName, caller: caller, options: opts.JobOptions}, func(t *task) (result dbusapi.ImportResult, err error) {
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
		return t.importImage(found, claimed, "pack", opts.KeepTimes)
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
		return nil, store.Errorf(store.ErrInvalid, "that is not an image's name; write docker://HOST/IMAGE:TAG or docker://HOST/IMAGE@DIGEST, with IMAGE in lower case and no remote")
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
		return t.importImage(found, claimed, string(transfer.Downloading), opts.KeepTimes)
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
func (d *Daemon) registryEndpoint(repository name.Repository, opts dbusapi.FetchImageOptions) (httpremote.Endpoint, error) {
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

// layersAtOnce lets one layer arrive while another is being sorted.
const layersAtOnce = 2

func (t *task) importImage(found image.Image, envName store.Name, phase string, keepTimes bool,
) (dbusapi.ImportResult, error) {
	tars, report, err := t.storeImage(found, phase, keepTimes)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	manifest := store.NewManifest()
	manifest.Env = found.Env
	return t.adoptImport(manifest, tars, envName, report)
}

// storeImage stores each layer of an image as one of our tars, and returns them lowest first.
func (t *task) storeImage(found image.Image, phase string, keepTimes bool) ([]store.Digest, layertar.Report, error) {
	var total int64
	for _, layer := range found.Layers {
		total += layer.Size
	}
	progress := &lockedWriter{w: t.counter(phase, total)}

	tars := make([]store.Digest, len(found.Layers))
	reports := make([]layertar.Report, len(found.Layers))
	group, ctx := panics.WithContext(t.ctx)
	group.SetLimit(layersAtOnce)
	for i, layer := range found.Layers {
		group.Go(func() (err error) {
			copyLayer := func(w io.Writer) error { return layer.CopyTo(ctx, w, progress) }
			if tars[i], reports[i], err = t.storeLayer(ctx, copyLayer, keepTimes); err != nil {
				return fmt.Errorf("layer %d of %d: %w", i+1, len(tars), err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, layertar.Report{}, err
	}

	var sum layertar.Report
	for _, report := range reports {
		sum.Entries += report.Entries
		sum.Devices += report.Devices
		sum.Attributes += report.Attributes
	}
	return tars, sum, nil
}

func (t *task) storeLayer(ctx context.Context, copyLayer func(io.Writer) error, keepTimes bool,
) (tar store.Digest, report layertar.Report, err error) {
	archive, spool, err := t.spool(copyLayer)
	if err != nil {
		return tar, report, err
	}
	defer spool.Close()

	tar, err = t.session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Normalize(ctx, w, archive, layertar.Options{KeepTimes: keepTimes, Deletions: true})
		return err
	})
	return tar, report, err
}
