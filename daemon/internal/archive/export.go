package archive

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/imagewriter"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// Export writes an environment's tree into an empty directory or as a tar. It
// reads the layers, so it never hands out a link into images/. The job closes dest.
func (a *Archiver) Export(caller jobs.Caller, query string, dest *os.File, opts dbusapi.ExportOptions) (*jobs.Job, error) {
	isDir, err := a.isDirectory(dest)
	if err != nil {
		return nil, err
	}
	if isDir && opts.KeepOwners {
		return nil, store.Errorf(store.ErrInvalid, "only root could give a directory's files their owners; export a tar")
	}
	if err := checkDestination(dest, isDir, opts.Compression); err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "export", Caller: caller, Options: opts.JobOptions, Closes: dest}
	return catalog.StartJob(a.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.ExportResult, error) {
		return a.export(t, env, dest, isDir, opts)
	})
}

func (a *Archiver) export(
	t *jobs.Task, env store.Metadata, dest *os.File, isDir bool, opts dbusapi.ExportOptions,
) (dbusapi.ExportResult, error) {
	if env.BaseLayer.IsZero() {
		return dbusapi.ExportResult{}, store.Errorf(store.ErrInvalid,
			"%s was never built, so it has no files to export", env.Label())
	}
	if opts.KeepOwners { // Such a tar is made to be imported elsewhere.
		sending := catalog.Sending{AllowUncommitted: opts.AllowUncommitted}
		if _, err := a.Catalog.Release(t.Session, env, sending); err != nil {
			return dbusapi.ExportResult{}, err
		}
	}
	bytes, err := trees.Size(t.Session, env)
	if err != nil {
		return dbusapi.ExportResult{}, err
	}

	var report layertar.Report
	if isDir {
		report, err = exportDirectory(t, env, dest, bytes)
	} else {
		report, err = exportStream(t, env, dest, bytes, opts)
	}
	if err != nil {
		return dbusapi.ExportResult{}, err
	}

	summary := fmt.Sprintf("exported %s (%s): %s, %s", env.Label(), env.ID.Short(), reply.Count(report.Entries, "file"),
		reply.Size(bytes))
	return dbusapi.ExportResult{
		EnvID: reply.EnvID(env.ID), Entries: uint64(report.Entries), SizeBytes: uint64(bytes),
		Outcome: reply.Outcome(summary, a.exportNotes(env, report)...),
	}, nil
}

func checkDestination(dest *os.File, isDir bool, compression dbusapi.Compression) error {
	if _, known := compressors[compression]; !known || isDir && compression != dbusapi.Uncompressed {
		return store.Errorf(store.ErrInvalid, "the compression %q does not apply; use gzip or zstd, for a stream",
			compression)
	}
	if isDir {
		// The caller may have moved the position, which we share.
		_, _ = dest.Seek(0, io.SeekStart)
		if _, err := dest.Readdirnames(1); !errors.Is(err, io.EOF) {
			return store.Errorf(store.ErrExists, "the directory to export into is not empty; give a new one")
		}
	}
	return nil
}

func (a *Archiver) exportNotes(env store.Metadata, report layertar.Report) []string {
	notes := reply.LeftOut(report)
	if env.MadeByOriginal() {
		notes = append(notes,
			"the original Karapace made this environment, so it holds only the changes to its base image")
	} else if a.Store.HasChanges(env.ID) {
		notes = append(notes,
			"your changes inside it are not included; `karapacectl commit --as NAME` makes an environment of them")
	}
	return notes
}

func exportDirectory(t *jobs.Task, env store.Metadata, dest *os.File, total int64) (layertar.Report, error) {
	layers, err := t.Session.TarOpeners(env)
	if err != nil {
		return layertar.Report{}, err
	}
	layers = unpacker.Counted(t.Counter("export", total), layers)
	report, err := layertar.Unpack(t.Ctx, dest, layers, layertar.UnpackOptions{})
	if err != nil {
		return report, errors.Join(err, layertar.Clear(dest))
	}
	return report, durable.SyncFileSystem(dest)
}

var compressors = map[dbusapi.Compression]func(io.Writer) (io.WriteCloser, error){
	dbusapi.Uncompressed: func(w io.Writer) (io.WriteCloser, error) { return unclosed{w}, nil },
	dbusapi.Gzip:         func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil },
	dbusapi.Zstd:         func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) },
}

type unclosed struct{ io.Writer }

func (unclosed) Close() error { return nil }

func exportStream(
	t *jobs.Task, env store.Metadata, dest *os.File, total int64, opts dbusapi.ExportOptions,
) (report layertar.Report, err error) {
	layers, release, err := verifiedLayers(t, env, total)
	defer release()
	if err != nil {
		return report, err
	}
	flatten := func(w io.Writer) (err error) {
		report, err = layertar.Flatten(t.Ctx, io.MultiWriter(w, t.Counter("export", total)), layers)
		return err
	}

	err = stream.Write(t.Ctx, dest, func(w io.Writer) error {
		compressor, err := compressors[opts.Compression](w)
		if err != nil {
			return err
		}
		if opts.KeepOwners {
			err = imagewriter.WithOwners(compressor, flatten)
		} else {
			err = flatten(compressor)
		}
		if err != nil {
			return err
		}
		return compressor.Close()
	})
	return report, err
}

// verifiedLayers checks all before any is read, since what has gone down a pipe cannot be taken back.
func verifiedLayers(
	t *jobs.Task, env store.Metadata, total int64,
) (layers []*io.SectionReader, release func(), err error) {
	var objects []*store.Object
	release = func() {
		for _, object := range objects {
			_ = object.Close()
		}
	}

	var verified int64
	countVerified := func(n int64) {
		verified += n
		t.Progress("verify", verified, total)
	}

	tars, err := t.Session.Tars(env)
	for _, digest := range tars {
		object, err := t.Session.OpenObject(digest)
		if err != nil {
			return nil, release, err
		}
		objects, layers = append(objects, object), append(layers, object.Unverified())
		if err := object.Verify(t.Ctx, countVerified); err != nil {
			return nil, release, err
		}
	}
	return layers, release, err
}
