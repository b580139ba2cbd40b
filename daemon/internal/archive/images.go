package archive

import (
	"errors"
	"io"
	"os"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/image"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// ImportImage makes an environment from an OCI layout, a tar of one, or a
// `docker save` archive. The job closes source.
func (a *Archiver) ImportImage(
	caller jobs.Caller, source *os.File, envName string, opts dbusapi.ImportImageOptions,
) (*jobs.Job, error) {
	claimed, nameErr := store.ParseName(envName)
	platform, err := image.ParsePlatform(opts.Platform)
	if err = errors.Join(nameErr, err); err != nil {
		return nil, err
	}
	isDir, err := a.isDirectory(source)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "import", Subject: envName, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(a.Jobs, spec, func(t *jobs.Task) (result dbusapi.ImportResult, err error) {
		defer source.Close()
		files, release, err := ImageFiles(t, source, isDir)
		if err != nil {
			return result, err
		}
		defer release.Close()
		found, err := files.Find(t.Ctx, opts.Tag, platform)
		if err != nil {
			return result, err
		}
		return a.importImage(t, describeImageFile(source), found, claimed, "pack", opts.ImportOptions)
	})
}

func describeImageFile(source *os.File) string {
	if path, _ := os.Readlink(stream.Path(source)); strings.HasPrefix(path, "/") {
		return "the image " + path
	}
	return "an image in a pipe"
}

// ImageFiles opens an OCI layout, or an archive of an image.
func ImageFiles(t *jobs.Task, source *os.File, isDir bool) (image.Files, io.Closer, error) {
	if isDir {
		root, err := os.OpenRoot(stream.Path(source))
		return image.Directory(root), root, err
	}
	archive, spool, err := plainTar(t, source)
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
func (a *Archiver) FetchImage(caller jobs.Caller, reference, envName string, opts dbusapi.FetchImageOptions) (*jobs.Job, error) {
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
	if _, err := a.Dialer.RegistryEndpoint(ref.Context(), opts); err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "import", Subject: envName, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(a.Jobs, spec, func(t *jobs.Task) (result dbusapi.ImportResult, err error) {
		registry, err := a.Dialer.OpenImages(t.Ctx, ref.Context(), opts)
		if err != nil {
			return result, err
		}
		found, err := image.Find(t.Ctx, registry, ref.Identifier(), platform)
		if err != nil {
			return result, err
		}
		source := "docker://" + ref.Name()
		return a.importImage(t, source, found, claimed, string(transfer.Downloading), opts.ImportOptions)
	})
}

// importImage records source, which the first `enter` names.
func (a *Archiver) importImage(
	t *jobs.Task, source string, found image.Image, envName store.Name, phase string, opts dbusapi.ImportOptions,
) (dbusapi.ImportResult, error) {
	tars, report, err := StoreImageLayers(t, found, phase, packOptions(opts))
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	manifest := store.NewManifest()
	manifest.Env = found.Env
	var notes []string
	manifest.DevContainer, notes = found.DevContainer(false)
	settings, _ := devcontainer.Parse(manifest.DevContainer) // It has just been checked.
	manifest.Volumes = settings.Volumes()

	result, err := a.adoptImport(t, printable.String(source), manifest, tars, envName, report)
	result.Notes = append(result.Notes, reply.Printable(append(notes, settings.Notes()...))...)
	return result, err
}
