package ops

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/layertar"
)

// Export writes an environment's tree into an empty directory or as a tar. It
// reads the layers, so it never hands out a link into images/. The job closes dest.
func (d *Daemon) Export(caller Caller, query string, dest *os.File, opts dbusapi.ExportOptions) (*Job, error) {
	isDir, err := d.isDirectory(dest)
	if err != nil {
		return nil, err
	}
	if err := checkDestination(dest, isDir, opts.Compression); err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "export", caller: caller, options: opts.JobOptions}
	return d.exportJob(spec, query, func(t *task, env store.Metadata, err error) (dbusapi.ExportResult, error) {
		defer dest.Close()
		if err != nil {
			return dbusapi.ExportResult{}, err
		}
		return d.export(t, env, dest, isDir, opts.Compression)
	})
}

// exportJob is envJob, but rebuilds a packed version inside the job, which can show that and be cancelled.
func (d *Daemon) exportJob(
	spec jobSpec, query string, work func(*task, store.Metadata, error) (dbusapi.ExportResult, error),
) (*Job, error) {
	if _, found, isPacked, _ := d.lookUp(query); isPacked {
		spec.subject = found.ID.Short()
		return startJob(d, spec, func(t *task) (dbusapi.ExportResult, error) {
			env, err := t.reviveVersion(found.ID)
			return work(t, env, err)
		})
	}
	return envJob(d, spec, query, nil, func(t *task, env store.Metadata) (dbusapi.ExportResult, error) {
		return work(t, env, nil)
	})
}

func (d *Daemon) export(
	t *task, env store.Metadata, dest *os.File, isDir bool, compression dbusapi.Compression,
) (dbusapi.ExportResult, error) {
	if env.BaseLayer.IsZero() {
		return dbusapi.ExportResult{}, store.Errorf(store.ErrInvalid,
			"%s was never built, so it has no files to export", env.Label())
	}
	bytes, err := treeSize(t.session, env)
	if err != nil {
		return dbusapi.ExportResult{}, err
	}

	var report layertar.Report
	if isDir {
		report, err = t.exportDirectory(env, dest, bytes)
	} else {
		report, err = t.exportStream(env, dest, bytes, compression)
	}
	if err != nil {
		return dbusapi.ExportResult{}, err
	}

	summary := fmt.Sprintf("exported %s (%s): %s, %s", env.Label(), env.ID.Short(), count(report.Entries, "file"),
		size(bytes))
	return dbusapi.ExportResult{
		EnvID: envID(env.ID), Entries: uint64(report.Entries), SizeBytes: uint64(bytes),
		Outcome: outcome(summary, d.exportNotes(env, report)...),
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

func (d *Daemon) exportNotes(env store.Metadata, report layertar.Report) []string {
	notes := leftOut(report)
	if env.DeriveID() != env.ID {
		notes = append(notes,
			"the original Karapace made this environment, so it holds only the changes to its base image")
	} else if d.store.HasChanges(env.ID) {
		notes = append(notes,
			"your changes inside it are not included; `karapacectl commit --as NAME` makes an environment of them")
	}
	return notes
}

func (t *task) exportDirectory(env store.Metadata, dest *os.File, total int64) (layertar.Report, error) {
	layers, err := t.session.TarOpeners(env)
	if err != nil {
		return layertar.Report{}, err
	}
	report, err := layertar.Unpack(t.ctx, dest, t.counted("export", total, layers), layertar.UnpackOptions{})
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

func (t *task) exportStream(
	env store.Metadata, dest *os.File, total int64, compression dbusapi.Compression,
) (report layertar.Report, err error) {
	tars, err := t.session.Tars(env)
	if err != nil {
		return report, err
	}

	var verified int64
	countVerified := func(n int64) {
		verified += n
		t.progress("verify", verified, total)
	}

	// What has gone down a pipe cannot be taken back, so check first.
	var layers []*io.SectionReader
	for _, digest := range tars {
		object, err := t.session.OpenObject(digest)
		if err != nil {
			return report, err
		}
		defer object.Close()
		if err := object.Verify(t.ctx, countVerified); err != nil {
			return report, err
		}
		layers = append(layers, object.Unverified())
	}
	err = writeCancellably(t.ctx, dest, func(w io.Writer) error {
		compressor, err := compressors[compression](w)
		if err != nil {
			return err
		}
		report, err = layertar.Flatten(t.ctx, io.MultiWriter(compressor, t.counter("export", total)), layers)
		if err != nil {
			return err
		}
		return compressor.Close()
	})
	return report, err
}
