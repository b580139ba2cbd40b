package ops

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// updateRequest is one name to bring up to date.
type updateRequest struct {
	name store.Name
	// asked are leftovers of the name that the user named.
	asked []store.EnvID
}

// Update pulls environments from where they came, and carries the user's work over.
func (d *Daemon) Update(caller Caller, queries []string, opts dbusapi.UpdateOptions) (*Job, error) {
	if err := checkUpdate(queries, opts); err != nil {
		return nil, err
	}
	requests, err := d.updateRequests(queries, opts)
	if err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "update", subject: strings.Join(queries, ", "), caller: caller, options: opts.JobOptions}
	if len(queries) == 0 {
		spec.subject = "all environments"
	}

	opts.Check = opts.Check || opts.Download
	if opts.Check {
		spec.kind = "update-check"
	}

	return startJob(d, spec, func(t *task) (dbusapi.UpdateResult, error) { return d.updateAll(t, requests, opts) })
}

func checkUpdate(queries []string, opts dbusapi.UpdateOptions) error {
	if len(queries) != 1 && opts.From != "" || len(queries) == 0 && opts.Remote != "" {
		return store.Errorf(store.ErrInvalid, "--from and --remote change where an environment comes from, so name the one that you mean")
	}
	if opts.From != "" {
		if _, err := wire.ParseRef(opts.From); err != nil {
			return err
		}
	}

	for _, name := range opts.Without {
		if err := packages.CheckRequest(name); err != nil {
			return store.Errorf(store.ErrInvalid, "--without: %w", err)
		}
	}
	return nil
}

func (d *Daemon) updateRequests(queries []string, opts dbusapi.UpdateOptions) ([]updateRequest, error) {
	if len(queries) == 0 {
		return d.everyUpdate()
	}

	var requests []updateRequest
	for _, query := range queries {
		request, err := d.updateRequest(query, opts)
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

// updateRequest takes an older version that was kept as NAME-ID for NAME, with that version's work.
func (d *Daemon) updateRequest(query string, opts dbusapi.UpdateOptions) (updateRequest, error) {
	record, err := d.recordOf(query)
	if err != nil {
		return updateRequest{}, err
	}
	version, _ := record.Current()

	if isKeptName(record.Name, version.ID) {
		successor, err := d.successorOf(version.ID)
		if successor != "" || err != nil {
			return updateRequest{name: successor, asked: []store.EnvID{version.ID}}, err
		}
	}

	listing, err := d.store.List()
	if err != nil {
		return updateRequest{}, err
	}
	_, follows := version.Upstream()
	if !follows && opts.From == "" && opts.Remote == "" && len(leftoversOf(listing, record, nil)) == 0 {
		return updateRequest{}, store.Errorf(store.ErrInvalid,
			"%s did not come from a remote's tag; say which to follow with `karapacectl update %[1]s --remote REMOTE --from NAME@TAG`", record.Name)
	}
	return updateRequest{name: record.Name}, nil
}

// isKeptName reports the NAME-ID that a version gets when it loses its name but has to stay.
func isKeptName(name store.Name, id store.EnvID) bool {
	return strings.HasSuffix(string(name), "-"+id.Short())
}

// successorOf returns the name that has moved on from a version, or "".
func (d *Daemon) successorOf(id store.EnvID) (store.Name, error) {
	records, err := history.Of(d.store).All()

	for _, record := range records {
		current, _ := record.Current()
		if _, found := record.Find(id); found && !isKeptName(record.Name, current.ID) {
			return record.Name, nil
		}
	}
	return "", err
}

// everyUpdate returns the names that follow a tag, apart from older versions that were kept, and those put to rest.
func (d *Daemon) everyUpdate() ([]updateRequest, error) {
	records, err := history.Of(d.store).All()
	if err != nil {
		return nil, err
	}
	listing, err := d.store.List()
	if err != nil {
		return nil, err
	}

	var requests []updateRequest
	for _, record := range records {
		version, _ := record.Current()
		_, follows := version.Upstream()
		env, _ := listing.Get(version.ID)

		resting := env.State == store.Frozen || env.State == store.Archived
		if follows && !resting && !isKeptName(record.Name, version.ID) {
			requests = append(requests, updateRequest{name: record.Name})
		}
	}

	slices.SortFunc(requests, func(a, b updateRequest) int { return strings.Compare(string(a.name), string(b.name)) })
	return requests, nil
}

// leftoversOf returns the older versions of a name that a pull left behind as NAME-ID, and those asked for, oldest first.
func leftoversOf(listing store.Listing, record history.Record, asked []store.EnvID) []store.Metadata {
	bypassed := convertAll(record.Bypassed(), func(v history.Version) store.EnvID { return v.ID })
	current, _ := record.Current()

	var leftovers []store.Metadata
	for _, version := range record.Versions {
		env, _ := listing.Get(version.ID)
		kept := isKeptName(env.Name, version.ID)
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
func (d *Daemon) updateAll(t *task, requests []updateRequest, opts dbusapi.UpdateOptions) (dbusapi.UpdateResult, error) {
	var result dbusapi.UpdateResult
	var failures []error
	var notes []string

	for _, request := range requests {
		one := &updater{daemon: d, request: request, opts: opts}
		err := one.runIn(t)
		if t.ctx.Err() != nil && one.result.Status != dbusapi.Updated {
			return dbusapi.UpdateResult{}, t.ctx.Err()
		}

		if err != nil {
			failures = append(failures, err)
			one.result.Status, one.result.Message = dbusapi.UpdateFailed, printable.Error(err)
		}
		if one.result.Status == dbusapi.UpdateWaiting && !opts.Background {
			failures = append(failures, store.Errorf(store.ErrBusy,
				"leave the shells of %s or run `karapacectl stop %[1]s`, and update again", request.name))
		}
		if one.result.Status == dbusapi.Updated || one.result.Status == dbusapi.UpdateAvailable {
			result.Changed++
		}

		result.WireBytes += one.result.WireBytes
		result.Environments = append(result.Environments, one.result)
		for _, note := range one.notes {
			if len(requests) > 1 {
				note = fmt.Sprintf("%s: %s", request.name, note)
			}
			notes = append(notes, note)
		}
	}

	result.Outcome = outcome(summarizeUpdates(result, opts.Check), notes...)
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
