package names

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Compare writes one line of JSON for each path in which two versions differ. The job closes dest.
func (o *Office) Compare(caller jobs.Caller, query, other string, dest *os.File, opts dbusapi.JobOptions) (*jobs.Job, error) {
	beforeID, errBefore := o.findEither(query, other)
	afterID, errAfter := o.findEither(other, query)
	if errBefore != nil {
		return nil, errBefore
	}
	if errAfter != nil {
		return nil, errAfter
	}

	spec := jobs.Spec{Kind: "diff", Subject: query + " with " + other, Caller: caller, Options: opts}
	return jobs.Start(o.Jobs, spec, func(t *jobs.Task) (dbusapi.CompareResult, error) {
		defer dest.Close()

		before, err := o.Catalog.Revive(t, beforeID)
		if err != nil {
			return dbusapi.CompareResult{}, explainGone(beforeID, err)
		}
		after, err := o.Catalog.Revive(t, afterID)
		if err != nil {
			return dbusapi.CompareResult{}, explainGone(afterID, err)
		}
		return o.compare(t, before, after, dest)
	})
}

func explainGone(id store.EnvID, err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return store.Errorf(store.ErrNotFound, "version %s is gone: gc has taken it; pull it by its id, with --name, if a remote has it", id.Short())
	}
	return err
}

// findEither takes an environment's name, a version in the history of relative, or a prefix of any version's id.
func (o *Office) findEither(query, relative string) (store.EnvID, error) {
	listing, err := o.Store.List()
	if err != nil {
		return store.EnvID{}, err
	}
	if holders := listing.Holders(store.Name(query)); len(holders) == 1 {
		return holders[0].ID, nil
	}

	if record, err := o.Catalog.Read(store.Name(relative)); err == nil && query != "" {
		if version, err := record.Pick(query); err == nil {
			return version.ID, nil
		}
	}

	env, notFound := listing.Find(query)
	if !errors.Is(notFound, store.ErrNotFound) || len(query) <= history.MaxNumberLength {
		return env.ID, notFound
	}

	records, err := o.Catalog.All()
	for _, record := range records {
		if version, err := record.Pick(query); err == nil {
			return version.ID, nil
		}
	}
	return store.EnvID{}, errors.Join(notFound, err)
}

func (o *Office) compare(t *jobs.Task, before, after store.Metadata, dest *os.File) (dbusapi.CompareResult, error) {
	result := dbusapi.CompareResult{EnvID: reply.EnvID(before.ID), OtherID: reply.EnvID(after.ID)}

	forest := trees.NewForest(t)
	defer forest.Close()
	beforeTree, err := forest.Of(before)
	if err != nil {
		return result, err
	}
	afterTree, err := forest.Of(after)
	if err != nil {
		return result, err
	}

	var notes []string
	beforePackages, errBefore := o.Contents.Of(t, before)
	afterPackages, errAfter := o.Contents.Of(t, after)
	if err := errors.Join(errBefore, errAfter); err != nil {
		notes = append(notes, fmt.Sprintf("the packages could not be compared: %v", err))
	} else {
		result.Packages = contents.Changes(beforePackages, afterPackages)
	}

	t.Progress("compare", 0, 0)
	err = stream.Write(t.Ctx, dest, func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		lines := json.NewEncoder(buffered)

		err := filetree.Compare(t.Ctx, beforeTree, afterTree, func(difference filetree.Difference) error {
			kind := countDifference(&result, difference)
			return lines.Encode(dbusapi.Change{Kind: dbusapi.ChangeKind(kind), Path: printable.String(difference.Path)})
		})
		return errors.Join(err, buffered.Flush())
	})
	if err != nil {
		return dbusapi.CompareResult{}, err
	}

	for _, env := range []store.Metadata{before, after} {
		if env.Name != "" && t.Session.Store().HasChanges(env.ID) {
			notes = append(notes, fmt.Sprintf("the uncommitted changes of %s are left out; `karapacectl diff %[1]s` lists them", env.Name))
		}
	}

	result.Outcome = reply.Outcome(fmt.Sprintf("from %s to %s: %s changed; %d paths added, %d changed, %d deleted",
		before.Label(), after.Label(), reply.Count(len(result.Packages), "package"), result.Added, result.Changed, result.Deleted), notes...)
	return result, nil
}

func countDifference(result *dbusapi.CompareResult, difference filetree.Difference) layertar.ChangeKind {
	switch {
	case difference.Before == nil:
		result.Added++
		return layertar.Added
	case difference.After == nil:
		result.Deleted++
		return layertar.Deleted
	}

	result.Changed++
	return layertar.Changed
}
