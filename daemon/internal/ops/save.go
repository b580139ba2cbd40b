package ops

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/savefile"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer/wire"
)

// Save writes an environment and its snapshots as one compressed file. The job closes dest.
func (d *Daemon) Save(caller Caller, query string, dest *os.File, opts dbusapi.JobOptions) (*Job, error) {
	return envJob(d, jobSpec{kind: "save", caller: caller, options: opts}, query, nil, func(t *task, env store.Metadata) (result dbusapi.SaveResult, err error) {
		defer dest.Close()
		saved := wire.Environment{Metadata: env}
		saved.Metadata.State, saved.Metadata.RefCount = store.Built, 1
		if saved.Snapshots, err = d.snapshotsToPush(env); err != nil {
			return result, err
		}
		contents, err := savefile.Gather(t.session, saved)
		if err != nil {
			return result, err
		}
		written := &counter{report: func(int64) {}}
		err = writeCancellably(t.ctx, dest, func(w io.Writer) error {
			compressor, err := compressors[dbusapi.Zstd](io.MultiWriter(w, written))
			if err != nil {
				return err
			}
			if err := contents.Write(io.MultiWriter(compressor, t.counter("save", contents.Size))); err != nil {
				return err
			}
			return compressor.Close()
		})
		if err != nil {
			return result, err
		}
		// Saving must work on a full disk. Without the note, rm only asks for --force.
		_ = t.session.NoteSaved(env.ID)

		var notes []string
		if d.store.HasChanges(env.ID) {
			notes = append(notes, "your changes inside it are included only as far as a snapshot holds them; `karapacectl commit` makes one")
		}
		return saveResult("saved", saved, written.done, notes), nil
	})
}

func saveResult(verb string, env wire.Environment, bytes int64, notes []string) dbusapi.SaveResult {
	m := env.Metadata
	return dbusapi.SaveResult{
		EnvID: envID(m.ID), Name: string(m.Name), Snapshots: uint64(len(env.Snapshots)), FileBytes: uint64(bytes),
		Outcome: outcome(fmt.Sprintf("%s %s (%s) with %s: %s", verb, m.Label(), m.ID.Short(), count(len(env.Snapshots), "snapshot"), size(bytes)), notes...),
	}
}

// Load adds the environment in a file that Save wrote. The job closes source.
func (d *Daemon) Load(caller Caller, source *os.File, opts dbusapi.LoadOptions) (*Job, error) {
	info, err := source.Stat()
	if err == nil && info.IsDir() {
		err = store.Errorf(store.ErrInvalid, "load takes a file that save wrote; for a directory, use `karapacectl import` or `pull --remote`")
	} else if err == nil && opts.Name != "" {
		_, err = store.ParseName(opts.Name)
	}
	if err != nil {
		return nil, err
	}
	spec := jobSpec{kind: "load", subject: cmp.Or(opts.Name, "a saved environment"), caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (result dbusapi.SaveResult, err error) {
		defer source.Close()
		read := t.counter("load", info.Size())
		plain, err := layertar.Decompress(io.TeeReader(cancellableReader(t.ctx, source), read))
		if err != nil {
			return result, err
		}
		file, err := savefile.NewReader(plain)
		if err != nil {
			return result, err
		}
		env := file.Environment
		claim, err := d.loadClaim(env.Metadata, store.Name(opts.Name))
		if err == nil {
			err = file.Store(t.ctx, t.session)
		}
		if err != nil {
			return result, err
		}
		claim.Imported = true
		adoption, err := t.adopt(env.Metadata, claim, history.Version{Event: history.Loaded})
		if err == nil {
			err = t.keepPulledSnapshots(env.Metadata, env.Snapshots)
		}
		if err != nil {
			return result, err
		}
		env.Metadata.Name = cmp.Or(claim.Name, adoption.Environment.Name)
		return saveResult("loaded", env, read.done, adoption.Notes()), nil
	})
}

// loadClaim lets a name that the user gave move, but not one that came with the file.
func (d *Daemon) loadClaim(env store.Metadata, chosen store.Name) (store.Claim, error) {
	if chosen != "" {
		return store.Claim{Name: chosen}, nil
	}
	name, _ := store.ParseName(string(env.Name))
	claim := store.Claim{Name: name, MayDisplace: func(holder store.Metadata) error {
		return store.Errorf(store.ErrExists, "the name %s belongs to the local environment %s; load with another --name, or with --name %[1]s to move the name", name, holder.ID.Short())
	}}
	listing, err := d.store.List()
	for _, holder := range listing.Holders(name) {
		if holder.ID != env.ID {
			return claim, claim.MayDisplace(holder)
		}
	}
	return claim, err
}
