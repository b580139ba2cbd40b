package archive

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/tally"
)

// Import makes an environment from a directory or a tar. The job closes source.
func (a *Archiver) Import(caller jobs.Caller, source *os.File, name string, opts dbusapi.ImportOptions) (*jobs.Job, error) {
	claimed, err := store.ParseName(name)
	if err != nil {
		return nil, err
	}
	isDir, err := a.isDirectory(source)
	if err != nil {
		return nil, err
	}
	if isDir && opts.KeepOwners {
		return nil, store.Errorf(store.ErrInvalid, "owners are kept only from a tar or an image; import a tar of the directory")
	}
	if isDir && holds(source, a.Store.Root()) {
		return nil, store.Errorf(store.ErrInvalid,
			"that directory holds the store, %s, which the import would write to "+
				"as it read it; import a folder without the store, or a tar made with --exclude", a.Store.Root())
	}

	spec := jobs.Spec{Kind: "import", Subject: name, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(a.Jobs, spec, func(t *jobs.Task) (dbusapi.ImportResult, error) {
		defer source.Close()
		pack := PackStream
		if isDir {
			pack = packDirectory
		}

		tar, report, err := pack(t, source, packOptions(opts))
		if err != nil {
			return dbusapi.ImportResult{}, err
		}
		return a.adoptImport(t, "", store.NewManifest(), []store.Digest{tar}, claimed, report)
	})
}

func packOptions(opts dbusapi.ImportOptions) layertar.Options {
	return layertar.Options{KeepTimes: opts.KeepTimes, KeepOwners: opts.KeepOwners}
}

// holds reports whether path is dir or lies below it.
func holds(dir *os.File, path string) bool {
	outer, _ := dir.Stat()
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return false
	}

	for ; ; path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(outer, info) {
			return true
		}
		if path == "/" {
			return false
		}
	}
}

// adoptImport makes an environment of tars, lowest first, unless the job has been
// cancelled. source is what the name's history says that it came from.
func (a *Archiver) adoptImport(
	t *jobs.Task, source string, manifest store.Manifest, tars []store.Digest, name store.Name, report layertar.Report,
) (dbusapi.ImportResult, error) {
	env, err := environmentOf(t, manifest, tars)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}
	bytes, err := trees.Size(t.Session, env)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	if err := t.Ctx.Err(); err != nil {
		return dbusapi.ImportResult{}, err
	}
	version := history.Version{Event: history.Imported, Source: source}
	adoption, err := a.Catalog.Adopt(t.Session, env, store.Claim{Name: name, Imported: true}, version, catalog.Sociable)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	notes := append(adoption.Notes(), reply.LeftOut(report)...)
	if report.Warning != "" {
		notes = append(notes, report.Warning)
	}

	summary := fmt.Sprintf("imported %s (%s): %s, %s", name, env.ID.Short(), reply.Count(report.Entries, "file"), reply.Size(bytes))
	return dbusapi.ImportResult{
		EnvID: reply.EnvID(adoption.Environment.ID), Name: string(name), Entries: uint64(report.Entries), SizeBytes: uint64(bytes),
		Outcome: reply.Outcome(summary, notes...),
	}, nil
}

// environmentOf stores a layer for each tar, lowest first, and returns the record of an environment made of them.
func environmentOf(t *jobs.Task, manifest store.Manifest, tars []store.Digest) (store.Metadata, error) {
	base, err := t.Session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tars[0]))
	if err != nil {
		return store.Metadata{}, err
	}

	var dependencies []store.LayerKey
	for _, tar := range tars[1:] {
		layer, err := t.Session.PutLayer(store.NewLayer(store.DependencyLayer, base, tar))
		if err != nil {
			return store.Metadata{}, err
		}
		dependencies = append(dependencies, layer)
	}
	return t.Session.NewEnvironment(manifest, base, dependencies, store.LayerKey{})
}

func packDirectory(
	t *jobs.Task, dir *os.File, opts layertar.Options,
) (tar store.Digest, report layertar.Report, err error) {
	// The size is only for the progress bar, so packing does not wait for it.
	var total atomic.Int64
	ctx, stop := context.WithCancel(t.Ctx)
	measured := make(chan struct{})
	defer func() {
		stop()
		<-measured
	}()
	panics.Go(func() {
		defer close(measured)
		total.Store(layertar.Measure(ctx, dir))
	})

	packed := &tally.Counter{Report: func(done int64) { t.Progress("pack", done, total.Load()) }}
	tar, err = t.Session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Pack(t.Ctx, io.MultiWriter(w, packed), dir, opts)
		t.Progress("pack", packed.Bytes, packed.Bytes)
		return err
	})
	return tar, report, err
}

// PackStream stores a tar, which may be compressed or a pipe, as a layer's.
func PackStream(
	t *jobs.Task, source *os.File, opts layertar.Options,
) (tar store.Digest, report layertar.Report, err error) {
	before, err := source.Stat()
	if err != nil {
		return tar, report, err
	}
	archive, spool, err := plainTar(t, source)
	if err != nil {
		return tar, report, err
	}
	defer spool.Close()
	tar, err = t.Session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Normalize(t.Ctx, io.MultiWriter(w, t.Counter("pack", archive.Size())), archive, opts)
		return cmp.Or(CheckUnchanged(source, before), err)
	})
	return tar, report, err
}

// CheckUnchanged fails if somebody has written to an archive since before. A tar has no checksum for its content.
func CheckUnchanged(archive *os.File, before os.FileInfo) error {
	after, err := archive.Stat()
	if err != nil || !before.Mode().IsRegular() {
		return err
	}
	if after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()) {
		name, _ := os.Readlink(stream.Path(archive))
		return fmt.Errorf("the archive %q changed while it was being read; wait until it is complete and try again",
			name)
	}
	return nil
}
