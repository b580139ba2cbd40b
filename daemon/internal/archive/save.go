package archive

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/savefile"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/tally"
	"karapace.org/karapace/transfer/wire"
)

// Save writes an environment and its snapshots as one compressed file. The job closes dest.
func (a *Archiver) Save(caller jobs.Caller, query string, dest *os.File, opts dbusapi.SaveOptions) (*jobs.Job, error) {
	spec := jobs.Spec{Kind: "save", Caller: caller, Options: opts.JobOptions, Closes: dest}
	return catalog.StartJob(a.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.SaveResult, error) {
		return a.save(t, env, dest, opts)
	})
}

func (a *Archiver) save(
	t *jobs.Task, env store.Metadata, dest *os.File, opts dbusapi.SaveOptions,
) (result dbusapi.SaveResult, err error) {
	parcel, err := a.Catalog.Release(t.Session, env, catalog.Sending{Snapshots: true, AllowUncommitted: opts.AllowUncommitted})
	if err != nil {
		return result, err
	}

	// State and ref_count are local matters.
	saved := parcel.Environment
	saved.Metadata.State, saved.Metadata.RefCount = store.Built, 1
	contents, err := savefile.Gather(t.Session, saved)
	if err != nil {
		return result, err
	}

	written := new(tally.Counter)
	err = stream.Write(t.Ctx, dest, func(w io.Writer) error {
		compressor, err := compressors[dbusapi.Zstd](io.MultiWriter(w, written))
		if err != nil {
			return err
		}
		if err := contents.Write(io.MultiWriter(compressor, t.Counter("save", contents.Size))); err != nil {
			return err
		}
		return compressor.Close()
	})
	if err != nil {
		return result, err
	}

	// Saving must work on a full disk. Without the note, rm only asks for --force.
	if !isDevice(dest) {
		_ = t.Session.NoteSaved(env.ID)
	}

	notes := parcel.Notes
	if a.Store.HasChanges(env.ID) {
		notes = append(notes,
			"your changes inside it are included only as far as a snapshot holds them; `karapacectl commit` makes one")
	}
	return saveResult("saved", saved, written.Bytes, notes), nil
}

// isDevice reports a destination such as /dev/null, which keeps no copy.
func isDevice(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

func saveResult(verb string, saved wire.Environment, bytes int64, notes []string) dbusapi.SaveResult {
	env := saved.Metadata
	summary := fmt.Sprintf("%s %s (%s) with %s: %s",
		verb, env.Label(), env.ID.Short(), reply.Count(len(saved.Snapshots), "snapshot"), reply.Size(bytes))

	return dbusapi.SaveResult{
		EnvID:     reply.EnvID(env.ID),
		Name:      string(env.Name),
		Snapshots: uint64(len(saved.Snapshots)),
		FileBytes: uint64(bytes),
		Outcome:   reply.Outcome(summary, notes...),
	}
}

// Load adds the environment in a file that Save wrote. The job closes source.
func (a *Archiver) Load(caller jobs.Caller, source *os.File, opts dbusapi.LoadOptions) (*jobs.Job, error) {
	info, err := source.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, store.Errorf(store.ErrInvalid,
			"load takes a file that save wrote; for a directory, use `karapacectl import` or `pull --remote`")
	}
	if opts.Name != "" {
		if _, err := store.ParseName(opts.Name); err != nil {
			return nil, err
		}
	}

	subject := cmp.Or(opts.Name, "a saved environment")
	spec := jobs.Spec{Kind: "load", Subject: subject, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(a.Jobs, spec, func(t *jobs.Task) (dbusapi.SaveResult, error) {
		defer source.Close()
		return a.load(t, source, info.Size(), store.Name(opts.Name))
	})
}

func (a *Archiver) load(t *jobs.Task, source *os.File, total int64, name store.Name) (result dbusapi.SaveResult, err error) {
	read := t.Counter("load", total)
	plain, err := layertar.Decompress(io.TeeReader(stream.Reader(t.Ctx, source), read))
	if err != nil {
		return result, err
	}
	file, err := savefile.NewReader(plain)
	if err != nil {
		return result, err
	}

	env := file.Environment
	claim, err := a.loadClaim(env.Metadata, name)
	if err != nil {
		return result, err
	}
	if err := file.Store(t.Ctx, t.Session); err != nil {
		return result, err
	}

	record, err := a.Catalog.Read(claim.Name)
	if err != nil {
		return result, err
	}
	claim.Imported = true
	adoption, err := a.Catalog.Adopt(t.Session, env.Metadata, claim, history.Version{Event: history.Loaded}, catalog.Sociable)
	if err != nil {
		return result, err
	}
	if err := catalog.KeepSnapshots(t.Session, adoption.Environment, env.Snapshots); err != nil {
		return result, err
	}

	env.Metadata.Name = cmp.Or(claim.Name, adoption.Environment.Name)
	return saveResult("loaded", env, read.Bytes, append(adoption.Notes(), catalog.UnsignedNote(record, env.Metadata.ID)...)), nil
}

// loadClaim lets a name that the user gave move, but not one that came with the file.
func (a *Archiver) loadClaim(env store.Metadata, chosen store.Name) (store.Claim, error) {
	if chosen != "" {
		return store.Claim{Name: chosen}, nil
	}
	name, _ := store.ParseName(string(env.Name))
	claim := store.Claim{Name: name, MayDisplace: func(holder store.Metadata) error {
		return store.Errorf(store.ErrExists,
			"the name %s belongs to the local environment %s; "+
				"load with another --name, or with --name %[1]s to move the name", name, holder.ID.Short())
	}}
	record, err := a.Catalog.Read(name)
	if current, inUse := record.Current(); inUse && current.ContentID() != env.ID {
		return claim, claim.MayDisplace(store.Metadata{ID: current.ID})
	}
	return claim, err
}
