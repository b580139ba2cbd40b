package ops

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Compare writes one line of JSON for each path in which two versions differ. The job closes dest.
func (d *Daemon) Compare(caller Caller, query, other string, dest *os.File, opts dbusapi.JobOptions) (*Job, error) {
	beforeID, errBefore := d.findEither(query, other)
	afterID, errAfter := d.findEither(other, query)
	if errBefore != nil {
		return nil, errBefore
	}
	if errAfter != nil {
		return nil, errAfter
	}

	spec := jobSpec{kind: "diff", subject: query + " with " + other, caller: caller, options: opts}
	return startJob(d, spec, func(t *task) (dbusapi.CompareResult, error) {
		defer dest.Close()

		before, err := t.reviveVersion(beforeID)
		if err != nil {
			return dbusapi.CompareResult{}, explainGone(beforeID, err)
		}
		after, err := t.reviveVersion(afterID)
		if err != nil {
			return dbusapi.CompareResult{}, explainGone(afterID, err)
		}
		return t.compare(before, after, dest)
	})
}

func explainGone(id store.EnvID, err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return store.Errorf(store.ErrNotFound, "version %s is gone: gc has taken it; pull it by its id, with --name, if a remote has it", id.Short())
	}
	return err
}

// findEither takes an environment's name, a version in the history of relative, or a prefix of any version's id.
func (d *Daemon) findEither(query, relative string) (store.EnvID, error) {
	listing, err := d.store.List()
	if err != nil {
		return store.EnvID{}, err
	}
	if holders := listing.Holders(store.Name(query)); len(holders) == 1 {
		return holders[0].ID, nil
	}

	if record, err := history.Of(d.store).Read(store.Name(relative)); err == nil && query != "" {
		if version, err := findVersion(record, query); err == nil {
			return version.ID, nil
		}
	}

	env, notFound := listing.Find(query)
	if !errors.Is(notFound, store.ErrNotFound) || len(query) <= maxNumberLength {
		return env.ID, notFound
	}

	records, err := history.Of(d.store).All()
	for _, record := range records {
		if version, err := findVersion(record, query); err == nil {
			return version.ID, nil
		}
	}
	return store.EnvID{}, errors.Join(notFound, err)
}

func (t *task) compare(before, after store.Metadata, dest *os.File) (dbusapi.CompareResult, error) {
	result := dbusapi.CompareResult{EnvID: envID(before.ID), OtherID: envID(after.ID)}

	trees := t.newForest()
	defer trees.close()
	beforeTree, err := trees.of(before)
	if err != nil {
		return result, err
	}
	afterTree, err := trees.of(after)
	if err != nil {
		return result, err
	}

	var notes []string
	beforePackages, errBefore := t.inventory(before)
	afterPackages, errAfter := t.inventory(after)
	if err := errors.Join(errBefore, errAfter); err != nil {
		notes = append(notes, fmt.Sprintf("the packages could not be compared: %v", err))
	} else {
		result.Packages = packageChanges(beforePackages, afterPackages)
	}

	t.progress("compare", 0, 0)
	err = writeCancellably(t.ctx, dest, func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		lines := json.NewEncoder(buffered)

		err := filetree.Compare(t.ctx, beforeTree, afterTree, func(difference filetree.Difference) error {
			kind := countDifference(&result, difference)
			return lines.Encode(dbusapi.Change{Kind: dbusapi.ChangeKind(kind), Path: printable.String(difference.Path)})
		})
		return errors.Join(err, buffered.Flush())
	})
	if err != nil {
		return dbusapi.CompareResult{}, err
	}

	for _, env := range []store.Metadata{before, after} {
		if env.Name != "" && t.session.Store().HasChanges(env.ID) {
			notes = append(notes, fmt.Sprintf("the uncommitted changes of %s are left out; `karapacectl diff %[1]s` lists them", env.Name))
		}
	}

	result.Outcome = outcome(fmt.Sprintf("from %s to %s: %s differ; %d paths added, %d changed, %d deleted",
		before.Label(), after.Label(), count(len(result.Packages), "package"), result.Added, result.Changed, result.Deleted), notes...)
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
