package archive

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/imagewriter"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// idLabel is the label of an exported image that has the environment's id.
const idLabel = "org.karapace.env_id"

// ExportImage writes an environment as a container image, into a layout or as an archive. The job closes dest.
func (a *Archiver) ExportImage(
	caller jobs.Caller, query string, dest *os.File, opts dbusapi.ExportImageOptions,
) (*jobs.Job, error) {
	isDir, err := a.isDirectory(dest)
	if err != nil {
		return nil, err
	}
	if _, err := imagewriter.ParseName(opts.Tag, ""); err != nil {
		return nil, err
	}

	work := func(t *jobs.Task, env store.Metadata) (result dbusapi.ImageResult, err error) {
		called, _ := imagewriter.ParseName(opts.Tag, env.Label())
		if isDir {
			return writeLayout(t, env, dest, called)
		}
		err = stream.Write(t.Ctx, dest, func(w io.Writer) (err error) {
			result, err = writeImage(t, env, imagewriter.NewArchive(w, called), called.Reference)
			return err
		})
		return result, err
	}
	spec := jobs.Spec{Kind: "export", Caller: caller, Options: opts.JobOptions, Closes: dest}
	return a.startImage(spec, query, opts.AllowUncommitted, work)
}

func writeLayout(
	t *jobs.Task, env store.Metadata, dest *os.File, called imagewriter.Name,
) (dbusapi.ImageResult, error) {
	root, err := os.OpenRoot(stream.Path(dest))
	if err != nil {
		return dbusapi.ImageResult{}, err
	}
	defer root.Close()

	layout, err := imagewriter.OpenLayout(root, called)
	if err != nil {
		return dbusapi.ImageResult{}, err
	}
	return writeImage(t, env, layout, called.Tag)
}

// PushImage writes an environment as a container image to a registry.
func (a *Archiver) PushImage(
	caller jobs.Caller, query, reference string, opts dbusapi.PushImageOptions,
) (*jobs.Job, error) {
	// The text is not quoted, since it may have a password in it.
	tag, err := name.NewTag(strings.TrimPrefix(reference, "docker://"))
	if err != nil || opts.Remote != "" {
		return nil, store.Errorf(store.ErrInvalid,
			"that is not an image's name; write docker://HOST/IMAGE:TAG, with IMAGE in lower case and no remote")
	}
	// A forgotten host must not publish a team's environment on Docker Hub.
	if tag.RegistryStr() == name.DefaultRegistry && !strings.Contains(reference, "docker.io/") {
		return nil, store.Errorf(store.ErrInvalid,
			"that image's name has no host; write docker://HOST/IMAGE:TAG, with docker.io for Docker Hub")
	}
	way := dbusapi.FetchImageOptions{
		RemoteOptions: opts.RemoteOptions, Credentials: opts.Credentials, PlainHTTP: opts.PlainHTTP,
	}

	work := func(t *jobs.Task, env store.Metadata) (dbusapi.ImageResult, error) {
		registry, err := a.Dialer.OpenImages(t.Ctx, tag.Context(), way)
		if err != nil {
			return dbusapi.ImageResult{}, err
		}
		sink, err := registry.Writer(t.Ctx, tag.TagStr())
		if err != nil {
			return dbusapi.ImageResult{}, err
		}
		return writeImage(t, env, sink, tag.Name())
	}
	spec := jobs.Spec{Kind: "export", Caller: caller, Options: opts.JobOptions}
	return a.startImage(spec, query, opts.AllowUncommitted, work)
}

type imageWork func(*jobs.Task, store.Metadata) (dbusapi.ImageResult, error)

// startImage runs work on what may leave the machine of an environment, before anything is written or reached.
func (a *Archiver) startImage(spec jobs.Spec, query string, allowUncommitted bool, work imageWork) (*jobs.Job, error) {
	check := func(env store.Metadata) error {
		if env.MadeByOriginal() {
			return store.Errorf(store.ErrInvalid, "the original Karapace made %s without a whole root file system, "+
				"so no engine could run it; build it again from its manifest", env.Label())
		}
		_, err := a.Catalog.FindSurely(query)
		return err
	}

	released := func(t *jobs.Task, env store.Metadata) (dbusapi.ImageResult, error) {
		parcel, err := a.Catalog.Release(t.Session, env, catalog.Sending{AllowUncommitted: allowUncommitted})
		if err != nil {
			return dbusapi.ImageResult{}, err
		}
		result, err := work(t, parcel.Metadata)
		result.Outcome = reply.Outcome(result.Summary, a.exportNotes(env, layertar.Report{})...)
		return result, err
	}
	return catalog.StartJob(a.Catalog, spec, query, check, released)
}

func writeImage(
	t *jobs.Task, env store.Metadata, sink imagewriter.Sink, called string,
) (result dbusapi.ImageResult, err error) {
	image, err := imageSettings(t, env)
	if err != nil {
		return result, err
	}
	total, err := trees.Size(t.Session, env)
	if err != nil {
		return result, err
	}
	layers, release, err := verifiedLayers(t, env, total)
	defer release()
	if err != nil {
		return result, err
	}
	image.Layers = imageLayers(t, layers, total)

	spool, err := t.Session.TempFile()
	if err != nil {
		return result, err
	}
	defer spool.Close()
	written, err := imagewriter.Write(t.Ctx, sink, image, spool)
	if err != nil {
		return result, err
	}

	summary := fmt.Sprintf("exported %s (%s) as %s (%s): %d of %s new, %s", env.Label(), env.ID.Short(), called,
		written.Digest, written.NewLayers, reply.Count(len(image.Layers), "layer"), reply.Size(written.NewBytes))
	return dbusapi.ImageResult{
		EnvID: reply.EnvID(env.ID), Digest: written.Digest.String(),
		Layers: uint64(len(image.Layers)), NewLayers: uint64(written.NewLayers), NewBytes: uint64(written.NewBytes),
		Outcome: reply.Outcome(summary),
	}, nil
}

// imageSettings has the variables that `run` sets outside a project.
func imageSettings(t *jobs.Task, env store.Metadata) (imagewriter.Image, error) {
	manifest, err := t.Session.Manifest(env)
	if err != nil {
		return imagewriter.Image{}, err
	}
	image := imagewriter.Image{Env: manifest.Env, Labels: map[string]string{idLabel: env.ID.String()}}

	if settings, err := devcontainer.Parse(manifest.DevContainer); err == nil && manifest.DevContainer != "" {
		image.Labels[devcontainer.Label] = manifest.DevContainer
		image.Env = settings.Environment(manifest.Env, settings.ScopeIn(""))
	}
	return image, nil
}

// imageLayers makes one layer of all if they are more than an engine stacks.
func imageLayers(t *jobs.Task, layers []*io.SectionReader, total int64) (writers []func(io.Writer) error) {
	progress := t.Counter("export", total)
	if len(layers) > imagewriter.MaxLayers {
		return append(writers, func(w io.Writer) error {
			_, err := layertar.Flatten(t.Ctx, io.MultiWriter(w, progress), layers)
			return err
		})
	}

	for _, layer := range layers {
		writers = append(writers, func(w io.Writer) error { return stream.Copy(io.MultiWriter(w, progress), layer) })
	}
	return writers
}
