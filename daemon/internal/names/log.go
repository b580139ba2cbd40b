package names

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Log lists the versions that a name has had.
func (o *Office) Log(caller jobs.Caller, query string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	record, err := o.Catalog.RecordOf(query)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "log", Subject: string(record.Name), Caller: caller, Options: opts}
	return jobs.Start(o.Jobs, spec, func(t *jobs.Task) (dbusapi.LogResult, error) {
		held, err := o.Catalog.Held()
		if err != nil {
			return dbusapi.LogResult{}, err
		}
		return o.log(t, record, held)
	})
}

func (o *Office) log(t *jobs.Task, record history.Record, held map[store.EnvID]store.Metadata) (dbusapi.LogResult, error) {
	listing, err := t.Session.Store().List()
	if err != nil {
		return dbusapi.LogResult{}, err
	}

	result := dbusapi.LogResult{Name: string(record.Name)}
	var notes []string
	if record.Damage != nil {
		notes = append(notes, record.Damage.Finding()+"; `karapacectl verify --repair` mends it")
	}
	var packagesBefore contents.Packages
	changes := 0

	for i, version := range record.Versions {
		entry := describeVersion(version)
		entry.Current = i == len(record.Versions)-1
		_, entry.Held = held[version.ID]

		packages, _ := o.Contents.Kept(version.ID)
		if env, plain := listing.Get(version.ID); plain {
			if names := listing.Names(env); len(names) > 0 && !slices.Contains(names, record.Name) {
				entry.KeptAs = string(names[0])
			}
			if len(record.Versions) > 1 {
				packages, err = o.Contents.Of(t, env)
			}
			if err != nil && !errors.Is(err, t.Ctx.Err()) {
				notes = append(notes, fmt.Sprintf("the packages of version %d are unknown: %v", version.Number, err))
			}
		}

		if i > 0 {
			entry.SizeChange = version.SizeBytes - record.Versions[i-1].SizeBytes
		}
		if packages != nil && packagesBefore != nil && len(packages)+len(packagesBefore) > 0 {
			entry.Packages, entry.PackagesKnown = contents.Changes(packagesBefore, packages), true
			if changes += len(entry.Packages); changes > maxLoggedChanges {
				entry.Packages, entry.PackagesKnown = nil, false
				notes = append(notes, fmt.Sprintf("the packages of version %d are past the limit of %d changes in a log; "+
					"`karapacectl diff` shows them", version.Number, maxLoggedChanges))
			}
		}

		packagesBefore = packages
		result.Versions = append(result.Versions, entry)
	}

	slices.Reverse(result.Versions)
	result.Outcome = reply.Outcome(fmt.Sprintf("%s has %s", record.Name, reply.Count(len(record.Versions), "version")), notes...)
	return result, t.Ctx.Err()
}

// maxLoggedChanges keeps the answer within what the bus can carry.
const maxLoggedChanges = 100_000

func describeVersion(version history.Version) dbusapi.Version {
	entry := dbusapi.Version{
		Number: uint64(version.Number), EnvID: reply.EnvID(version.ID), Event: string(version.Event),
		At: version.At.UTC().Format(time.RFC3339), Source: version.Source, Signer: version.Signer(),
		Parent: dbusapi.EnvID(reply.Key(version.Parent)), OwnLayers: uint64(version.OwnLayers), SizeBytes: uint64(version.SizeBytes),
	}

	if link, found := version.Upstream(); found {
		entry.Remote, entry.Tag = link.Remote, link.Ref
		if link.ID != version.ContentID() {
			entry.BaseSigner = link.Signer
		}
	}
	return entry
}
