package ops

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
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
	pack := (*task).packStream
	if isDir {
		pack = (*task).packDirectory
	}
	return startJob(d, jobSpec{kind: "import", subject: name, caller: caller, options: opts.JobOptions}, func(t *task) (dbusapi.ImportResult, error) {
		defer source.Close()
		tar, report, err := pack(t, source, layertar.Options{KeepTimes: opts.KeepTimes})
		if err != nil {
			return dbusapi.ImportResult{}, err
		}
		base, err := t.session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar))
		if err != nil {
			return dbusapi.ImportResult{}, err
		}
		env, err := t.session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
		if err != nil {
			return dbusapi.ImportResult{}, err
		}
		return t.adoptImport(env, claimed, report)
	})
}

// adoptImport makes an imported environment visible, unless the job has been cancelled.
func (t *task) adoptImport(env store.Metadata, name store.Name, report layertar.Report) (dbusapi.ImportResult, error) {
	bytes, err := treeSize(t.session, env)
	if err == nil {
		err = t.ctx.Err()
	}
	if err != nil {
		return dbusapi.ImportResult{}, err
	}
	adoption, err := t.session.Adopt(env, store.Claim{Name: name})
	if err != nil {
		return dbusapi.ImportResult{}, err
	}
	notes := adoption.Notes()
	if omitted := report.Omitted(); omitted != "" {
		notes = append(notes, "left out: "+omitted)
	}
	summary := fmt.Sprintf("imported %s (%s): %s, %s", name, env.ID.Short(), count(report.Entries, "file"), size(bytes))
	return dbusapi.ImportResult{
		EnvID: envID(env.ID), Name: string(name), Entries: uint64(report.Entries), SizeBytes: uint64(bytes), Outcome: outcome(summary, notes...),
	}, nil
}

func (t *task) packDirectory(dir *os.File, opts layertar.Options) (tar store.Digest, report layertar.Report, err error) {
	// The size is only for the progress bar, so packing does not wait for it.
	var total atomic.Int64
	ctx, stop := context.WithCancel(t.ctx)
	measured := make(chan struct{})
	defer func() { stop(); <-measured }()
	go func() {
		defer close(measured)
		total.Store(layertar.Measure(ctx, dir))
	}()
	packed := &counter{report: func(done int64) { t.progress("pack", done, total.Load()) }}
	tar, err = t.session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Pack(t.ctx, io.MultiWriter(w, packed), dir, opts)
		t.progress("pack", packed.done, packed.done)
		return err
	})
	return tar, report, err
}

func (t *task) packStream(source *os.File, opts layertar.Options) (store.Digest, layertar.Report, error) {
	var total int64
	if info, err := source.Stat(); err == nil && info.Mode().IsRegular() {
		offset, _ := source.Seek(0, io.SeekCurrent)
		total = max(info.Size()-offset, 0)
		if archive := io.NewSectionReader(source, offset, total); layertar.IsPlain(archive) {
			return t.normalize(archive, opts)
		}
	}
	return t.packReader(io.TeeReader(cancellableReader(t.ctx, source), t.counter("read", total)), opts)
}

// packReader spools a tar, which may be compressed, since sorting it needs random access.
func (t *task) packReader(r io.Reader, opts layertar.Options) (store.Digest, layertar.Report, error) {
	plain, err := layertar.Decompress(r)
	if err != nil {
		return store.Digest{}, layertar.Report{}, err
	}
	spool, err := t.session.TempFile()
	if err != nil {
		return store.Digest{}, layertar.Report{}, err
	}
	defer spool.Close()
	length, err := io.CopyBuffer(struct{ io.Writer }{spool}, plain, make([]byte, streamBuffer))
	if err != nil {
		return store.Digest{}, layertar.Report{}, err
	}
	return t.normalize(io.NewSectionReader(spool, 0, length), opts)
}

func (t *task) normalize(archive *io.SectionReader, opts layertar.Options) (tar store.Digest, report layertar.Report, err error) {
	tar, err = t.session.WriteObject(func(w io.Writer) (err error) {
		report, err = layertar.Normalize(t.ctx, io.MultiWriter(w, t.counter("pack", archive.Size())), archive, opts)
		return err
	})
	return tar, report, err
}
