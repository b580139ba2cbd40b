// Package update moves a name along its versions: on to the one that its tag has, or back to an earlier one.
package update

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/checks"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/work"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Updater updates and rolls back names.
type Updater struct {
	Jobs     *jobs.Runner
	Store    *store.Store
	Catalog  *catalog.Catalog
	Dialer   *reach.Dialer
	Contents *contents.Lister
	// System is true when the store is shared by the machine's users. Nothing runs from that, so nothing is unpacked.
	System bool
	// Sessions stops what runs in an environment.
	Sessions *work.Sessions

	tries tries
}

// updateRequest is one name to bring up to date.
type updateRequest struct {
	name store.Name
	// asked are leftovers of the name that the user named.
	asked []store.EnvID
	// scheduled is set for the update that has waited for the name's session to end.
	scheduled bool
}

// Update pulls environments from where they came, and carries the user's work over.
func (u *Updater) Update(caller jobs.Caller, queries []string, opts dbusapi.UpdateOptions) (*jobs.Job, error) {
	if err := checkUpdate(queries, opts); err != nil {
		return nil, err
	}
	requests, err := u.updateRequests(queries, opts)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "update", Subject: strings.Join(queries, ", "), Caller: caller, Options: opts.JobOptions}
	spec.Shell = u.Dialer.Config.Shell(opts.Shell)
	if len(queries) == 0 {
		spec.Subject = "all environments"
	}

	opts.Check = opts.Check || opts.Download
	if opts.Check || opts.Settle || opts.Unschedule {
		spec.Kind = "update-check"
	}

	return jobs.Start(u.Jobs, spec, func(t *jobs.Task) (dbusapi.UpdateResult, error) {
		return u.updateAll(t, requests, opts)
	})
}

func checkUpdate(queries []string, opts dbusapi.UpdateOptions) error {
	if len(queries) != 1 && opts.From != "" || len(queries) == 0 && opts.Remote != "" {
		return store.Errorf(store.ErrInvalid,
			"--from and --remote change where an environment comes from, so name the one that you mean")
	}
	modes := []bool{opts.Check || opts.Download, opts.Stop, opts.WhenStopped, opts.Unschedule, opts.Settle}
	switch modes = slices.DeleteFunc(modes, func(set bool) bool { return !set }); {
	case len(modes) > 1:
		return store.Errorf(store.ErrInvalid,
			"give only one of --check, --stop, --when-stopped, --unschedule and --settle")
	case len(queries) == 0 && (opts.Settle || opts.Unschedule):
		return store.Errorf(store.ErrInvalid, "--settle and --unschedule need the name of an environment")
	case opts.Background && opts.AllowStranding:
		return store.Errorf(store.ErrInvalid,
			"an update in the background never strands anything; leave out --background")
	}

	if opts.From != "" {
		if _, err := wire.ParseRef(opts.From); err != nil {
			return err
		}
	}

	for _, name := range opts.Without {
		if err := packagedb.CheckRequest(name); err != nil {
			return store.Errorf(store.ErrInvalid, "--without: %w", err)
		}
	}
	return nil
}

func (u *Updater) updateRequests(queries []string, opts dbusapi.UpdateOptions) ([]updateRequest, error) {
	if len(queries) == 0 {
		return u.everyUpdate()
	}

	var requests []updateRequest
	for _, query := range queries {
		request, err := u.updateRequest(query, opts)
		if err != nil {
			return nil, err
		}

		if i := slices.IndexFunc(requests, func(r updateRequest) bool { return r.name == request.name }); i >= 0 {
			requests[i].asked = append(requests[i].asked, request.asked...)
		} else {
			requests = append(requests, request)
		}
	}
	return requests, nil
}

// updateRequest takes an earlier version that was kept as NAME-ID for NAME, with that version's work.
func (u *Updater) updateRequest(query string, opts dbusapi.UpdateOptions) (updateRequest, error) {
	if _, err := u.Catalog.FindSurely(query); err != nil {
		return updateRequest{}, err
	}
	record, err := u.Catalog.RecordOf(query)
	if err != nil {
		return updateRequest{}, err
	}
	version, _ := record.Current()
	if opts.Settle || opts.Unschedule {
		return updateRequest{name: record.Name}, nil
	}

	if history.IsKeptName(record.Name, version.ID) {
		successor, err := u.Catalog.Successor(version.ID)
		if successor != "" || err != nil {
			return updateRequest{name: successor, asked: []store.EnvID{version.ID}}, err
		}
	}

	listing, err := u.Store.List()
	if err != nil {
		return updateRequest{}, err
	}
	_, _, follows := record.Follows()
	if !follows && opts.From == "" && opts.Remote == "" && len(leftoversOf(listing, record, nil)) == 0 {
		return updateRequest{}, store.Errorf(store.ErrInvalid,
			"%s did not come from a remote's tag; "+
				"say which to follow with `karapacectl update %[1]s --remote REMOTE --from NAME@TAG`", record.Name)
	}
	return updateRequest{name: record.Name}, nil
}

// everyUpdate returns the names that follow a tag, apart from earlier versions that were kept, and those put to rest.
func (u *Updater) everyUpdate() ([]updateRequest, error) {
	records, err := u.Catalog.All()
	if err != nil {
		return nil, err
	}
	listing, err := u.Store.List()
	if err != nil {
		return nil, err
	}

	var requests []updateRequest
	for _, record := range records {
		version, _ := record.Current()
		_, _, follows := record.Follows()
		env, _ := listing.Get(version.ID)

		resting := env.State == store.Frozen || env.State == store.Archived
		if follows && !resting && !history.IsKeptName(record.Name, version.ID) {
			requests = append(requests, updateRequest{name: record.Name})
		}
	}

	slices.SortFunc(requests, func(a, b updateRequest) int { return strings.Compare(string(a.name), string(b.name)) })
	return requests, nil
}

// leftoversOf returns the earlier versions of a name that a pull left behind
// as NAME-ID, and those asked for, oldest first.
func leftoversOf(listing store.Listing, record history.Record, asked []store.EnvID) []store.Metadata {
	bypassed := reply.Each(record.Bypassed(), func(v history.Version) store.EnvID { return v.ID })
	current, _ := record.Current()

	var leftovers []store.Metadata
	for _, version := range record.Versions {
		env, _ := listing.Get(version.ID)
		kept := history.IsKeptName(env.Name, version.ID)
		resting := env.State == store.Frozen || env.State == store.Archived
		known := slices.ContainsFunc(leftovers, func(other store.Metadata) bool { return other.ID == env.ID })

		wanted := slices.Contains(asked, env.ID) || kept && !resting && slices.Contains(bypassed, env.ID)
		if wanted && !known && env.ID != current.ID {
			leftovers = append(leftovers, env)
		}
	}
	return leftovers
}

// updateAll goes on after a failure, since each environment stands alone.
func (u *Updater) updateAll(
	t *jobs.Task, requests []updateRequest, opts dbusapi.UpdateOptions,
) (dbusapi.UpdateResult, error) {
	var result dbusapi.UpdateResult
	var failures []error
	var notes []string

	for _, request := range requests {
		one := &attempt{Updater: u, request: request, opts: opts}
		err := t.Apart(one.runIn)
		if t.Ctx.Err() != nil && one.result.Status != dbusapi.Updated {
			return dbusapi.UpdateResult{}, t.Ctx.Err()
		}

		failures = append(failures, one.conclude(err))
		if one.result.Status == dbusapi.Updated || one.result.Status == dbusapi.UpdateAvailable {
			result.Changed++
		}

		result.WireBytes += one.result.WireBytes
		checks.Note(t.Session.Store().Root(), one.result, opts)
		result.Environments = append(result.Environments, one.result)
		for _, note := range one.notes {
			if len(requests) > 1 {
				note = fmt.Sprintf("%s: %s", request.name, note)
			}
			notes = append(notes, note)
		}
	}

	result.Outcome = reply.Outcome(summarizeUpdates(result, opts.Check), notes...)
	return result, errors.Join(failures...)
}

func summarizeUpdates(result dbusapi.UpdateResult, check bool) string {
	total := len(result.Environments)

	switch {
	case total == 0:
		return "no environment came from a remote, so there is nothing to update"
	case total == 1:
		return result.Environments[0].Message
	case check:
		return fmt.Sprintf("there is an update for %d of %d environments", result.Changed, total)
	}
	return fmt.Sprintf("updated %d of %d environments", result.Changed, total)
}
