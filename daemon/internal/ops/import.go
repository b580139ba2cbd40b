package ops

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// Import makes an environment from a directory or a tar. The job closes source.
func (d *Daemon) Import(caller Caller, source *os.File, name string, opts dbusapi.ImportOptions) (*Job, error) {
	claimed, err := store.ParseName(name)
	if err != nil {
		return nil, err
	}
	isDir, err := d.isDirectory(source)
	if err != nil {
		return nil, err
	}
	if isDir && opts.KeepOwners {
		return nil, store.Errorf(store.ErrInvalid, "owners are kept only from a tar or an image; import a tar of the directory")
	}
	if isDir && holds(source, d.store.Root()) {
		return nil, store.Errorf(store.ErrInvalid,
			"that directory holds the store, %s, which the import would write to "+
				"as it read it; import a folder without the store, or a tar made with --exclude", d.store.Root())
	}

	spec := jobSpec{kind: "import", subject: name, caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (dbusapi.ImportResult, error) {
		defer source.Close()
		pack := t.packStream
		if isDir {
			pack = t.packDirectory
		}

		tar, report, err := pack(source, packOptions(opts))
		if err != nil {
			return dbusapi.ImportResult{}, err
		}
		return t.adoptImport(store.NewManifest(), []store.Digest{tar}, claimed, report)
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

// adoptImport is adoptImportFrom for a source that has no name.
func (t *task) adoptImport(
	manifest store.Manifest, tars []store.Digest, name store.Name, report layertar.Report,
) (dbusapi.ImportResult, error) {
	return t.adoptImportFrom("", manifest, tars, name, report)
}

// adoptImportFrom makes an environment of tars, lowest first, unless the job has been
// cancelled. source is what the name's history says that it came from.
func (t *task) adoptImportFrom(
	source string, manifest store.Manifest, tars []store.Digest, name store.Name, report layertar.Report,
) (dbusapi.ImportResult, error) {
	env, err := t.environmentOf(manifest, tars)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}
	bytes, err := treeSize(t.session, env)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	if err := t.ctx.Err(); err != nil {
		return dbusapi.ImportResult{}, err
	}
	version := history.Version{Event: history.Imported, Source: source}
	adoption, err := t.adopt(env, store.Claim{Name: name, Imported: true}, version)
	if err != nil {
		return dbusapi.ImportResult{}, err
	}

	notes := append(adoption.Notes(), leftOut(report)...)
	if report.Warning != "" {
		notes = append(notes, report.Warning)
	}

	summary := fmt.Sprintf("imported %s (%s): %s, %s", name, env.ID.Short(), count(report.Entries, "file"), size(bytes))
	return dbusapi.ImportResult{
		EnvID: envID(env.ID), Name: string(name), Entries: uint64(report.Entries), SizeBytes: uint64(bytes),
		Outcome: outcome(summary, notes...),
	}, nil
}

// environmentOf stores a layer for each tar, lowest first, and returns the record of an environment made of them.
func (t *task) environmentOf(manifest store.Manifest, tars []store.Digest) (store.Metadata, error) {
	base, err := t.session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tars[0]))
	if err != nil {
		return store.Metadata{}, err
	}

	var dependencies []store.LayerKey
	for _, tar := range tars[1:] {
		layer, err := t.session.PutLayer(store.NewLayer(store.DependencyLayer, base, tar))
		if err != nil {
			return store.Metadata{}, err
		}
		dependencies = append(dependencies, layer)
	}
	return t.session.NewEnvironment(manifest, base, dependencies, store.LayerKey{})
}

func (t *task) packDirectory(
	dir *os.File, opts layertar.Options,
) (tar store.Digest, report layertar.Report, err error) {
	// The size is only for the progress bar, so packing does not wait for it.
	var total atomic.Int64
	ctx, stop := context.WithCancel(t.ctx)
	measured := make(chan struct{})
	defer func() {
		stop()
		<-measured
	}()
	panics.Go(func() {
		defer close(measured)
		total.Store(layertar.Measure(ctx, dir))
	})

	packed := &counter{report: func(done int64) { t.progress("pack", done, total.Load()) }}
	tar, err = t.session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Pack(t.ctx, io.MultiWriter(w, packed), dir, opts)
		t.progress("pack", packed.done, packed.done)
		return err
	})
	return tar, report, err
}

func (t *task) packStream(
	source *os.File, opts layertar.Options,
) (tar store.Digest, report layertar.Report, err error) {
	before, err := source.Stat()
	if err != nil {
		return tar, report, err
	}
	archive, spool, err := t.plainTar(source)
	if err != nil {
		return tar, report, err
	}
	defer spool.Close()
	tar, err = t.session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Normalize(t.ctx, io.MultiWriter(w, t.counter("pack", archive.Size())), archive, opts)
		return cmp.Or(checkUnchanged(source, before), err)
	})
	return tar, report, err
}

// checkUnchanged fails if somebody has written to an archive since before. A tar has no checksum for its content.
func checkUnchanged(archive *os.File, before os.FileInfo) error {
	after, err := archive.Stat()
	if err != nil || !before.Mode().IsRegular() {
		return err
	}
	if after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()) {
		name, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", archive.Fd()))
		return fmt.Errorf("the archive %q changed while it was being read; wait until it is complete and try again",
			name)
	}
	return nil
}
