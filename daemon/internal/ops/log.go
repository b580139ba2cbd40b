package ops

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
)

// maxNumberLength tells a version's number from a prefix of an id that happens to be all digits.
const maxNumberLength = 4

// recordOf returns the history of the name that an environment was found by.
// For one without a name, that is the history which it is a part of.
func (d *Daemon) recordOf(query string) (history.Record, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return history.Record{}, err
	}
	session.Close()

	book := history.Of(d.store)
	if record, err := book.Read(env.Name); err != nil || len(record.Versions) > 0 {
		return record, err
	}

	records, err := book.All()
	if err != nil {
		return history.Record{}, err
	}
	for _, record := range records {
		if _, found := record.Find(env.ID); found {
			return record, nil
		}
	}
	return history.Record{}, store.Errorf(store.ErrInvalid,
		"%s has no name, and only a name has versions; give it one with `karapacectl rename`", env.ID.Short())
}

// findVersion takes a number from the log, or a prefix of an id in it.
func findVersion(record history.Record, query string) (history.Version, error) {
	number, err := strconv.Atoi(query)
	isNumber := err == nil && len(query) <= maxNumberLength

	var matches []history.Version
	for _, version := range slices.Backward(record.Versions) {
		fits := strings.HasPrefix(version.ID.String(), strings.ToLower(query)) ||
			query == fmt.Sprintf("%s-%s", record.Name, version.ID.Short())
		if isNumber {
			fits = version.Number == number
		}

		if fits && (len(matches) == 0 || matches[0].ID != version.ID) {
			matches = append(matches, version)
		}
	}

	switch len(matches) {
	case 0:
		return history.Version{}, store.Errorf(store.ErrNotFound,
			"%s has no version %.80q; `karapacectl log %[1]s` lists them", record.Name, query)
	case 1:
		return matches[0], nil
	}
	return history.Version{}, store.Errorf(store.ErrInvalid, "%.80q fits several versions of %s; give more digits", query, record.Name)
}

// Log lists the versions that a name has had.
func (d *Daemon) Log(caller Caller, query string, opts dbusapi.JobOptions) (*Job, error) {
	record, err := d.recordOf(query)
	if err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "log", subject: string(record.Name), caller: caller, options: opts}
	return startJob(d, spec, func(t *task) (dbusapi.LogResult, error) {
		held, err := d.heldVersions()
		if err != nil {
			return dbusapi.LogResult{}, err
		}
		return t.log(record, held)
	})
}

func (t *task) log(record history.Record, held map[store.EnvID]store.Metadata) (dbusapi.LogResult, error) {
	listing, err := t.session.Store().List()
	if err != nil {
		return dbusapi.LogResult{}, err
	}

	result := dbusapi.LogResult{Name: string(record.Name)}
	var notes []string
	var packagesBefore history.Packages

	for i, version := range record.Versions {
		entry := describeVersion(version)
		entry.Current = i == len(record.Versions)-1
		_, entry.Held = held[version.ID]

		packages, _ := t.history().Packages(version.ID)
		if env, plain := listing.Get(version.ID); plain {
			if names := listing.Names(env); len(names) > 0 && !slices.Contains(names, record.Name) {
				entry.KeptAs = string(names[0])
			}
			if len(record.Versions) > 1 {
				packages, err = t.inventory(env)
			}
			if err != nil && !errors.Is(err, t.ctx.Err()) {
				notes = append(notes, fmt.Sprintf("the packages of version %d are unknown: %v", version.Number, err))
			}
		}

		if i > 0 {
			entry.SizeChange = version.SizeBytes - record.Versions[i-1].SizeBytes
		}
		if packages != nil && packagesBefore != nil && len(packages)+len(packagesBefore) > 0 {
			entry.Packages, entry.PackagesKnown = packageChanges(packagesBefore, packages), true
		}

		packagesBefore = packages
		result.Versions = append(result.Versions, entry)
	}

	slices.Reverse(result.Versions)
	result.Outcome = outcome(fmt.Sprintf("%s has %s", record.Name, count(len(record.Versions), "version")), notes...)
	return result, t.ctx.Err()
}

func describeVersion(version history.Version) dbusapi.Version {
	entry := dbusapi.Version{
		Number: uint64(version.Number), EnvID: envID(version.ID), Event: string(version.Event),
		At: version.At.UTC().Format(time.RFC3339), Source: version.Source, Signer: version.Signer(),
		Parent: dbusapi.EnvID(key(version.Parent)), OwnLayers: uint64(version.OwnLayers), SizeBytes: uint64(version.SizeBytes),
	}

	if link, found := version.Upstream(); found {
		entry.Remote, entry.Tag = link.Remote, link.Ref
		if link.ID != version.ID {
			entry.BaseSigner = link.Signer
		}
	}
	return entry
}
