package update

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// attempt brings one name up to date.
type attempt struct {
	*jobs.Task
	*Updater
	request updateRequest
	opts    dbusapi.UpdateOptions

	record  history.Record
	version history.Version
	current store.Metadata
	// shared is current as remotes know it.
	shared store.Metadata
	// baseCount is how many of its layers are not the user's.
	baseCount int
	// move has the current version's own base until a newer one is found.
	move rebase.Move
	// newer is set if the tag has moved.
	newer bool

	result dbusapi.EnvironmentUpdate
	notes  []string
}

func (u *attempt) runIn(t *jobs.Task) error {
	u.Task, u.result.Name = t, string(u.request.name)
	if err := u.run(); err != nil {
		return fmt.Errorf("%s: %w%s", u.Catalog.Standing(u.request.name, u.current.ID), err,
			advice(err, "karapacectl update "+string(u.request.name)))
	}
	u.result.Message = printable.String(u.result.Message)
	return nil
}

// advice gives the ways on from a command that failed to carry the user's work.
func advice(err error, command string) string {
	if consent, ok := errors.AsType[*rebase.ConsentError](err); ok {
		return consent.Advice(command)
	}
	if _, ofPackages := errors.AsType[*carry.PackageError](err); ofPackages || errors.Is(err, carry.ErrTooSlow) {
		return fmt.Sprintf("; the download is kept, so mend that and run `%s` again, "+
			"or add --without PACKAGE to leave a package out", command)
	}
	return ""
}

// conclude gives a failed attempt its status, and returns the error that the job has because of this one.
// To wait for the user is no failure of a background job.
func (u *attempt) conclude(err error) error {
	result := &u.result
	if err != nil {
		result.Status, result.Message = dbusapi.UpdateFailed, printable.Error(err)
	}
	if errors.Is(err, dbusapi.NeedsConsent) {
		result.Status = dbusapi.UpdateNeedsConsent
		result.Stranded, result.NeedsNetwork = rebase.Asked(err)
	}

	switch {
	case result.Status != dbusapi.UpdateFailed && u.opts.Background:
		return nil
	case result.Status == dbusapi.UpdateWaiting:
		return store.Errorf(store.ErrBusy, "`karapacectl update %s --stop` ends its session and updates it, "+
			"and --when-stopped waits for that end", u.request.name)
	}
	return err
}

func (u *attempt) run() error {
	if err := u.look(); err != nil {
		return err
	}

	switch name := u.request.name; {
	case u.opts.Settle:
		u.say(dbusapi.UpdateNoted, "%s has no open conflicts now", name)
		return u.Catalog.SettleConflicts(name)
	case u.opts.Unschedule, u.request.scheduled && u.record.Schedule == nil:
		u.say(dbusapi.UpdateNoted, "no update of %s is scheduled now", name)
		return u.Catalog.Schedule(name, nil, "")
	case u.request.scheduled:
		return u.resume(*u.record.Schedule)
	}

	link, _, follows := u.record.Follows()
	if follows || u.opts.Remote != "" || u.opts.From != "" {
		if err := u.fetch(link); err != nil || u.result.Status != "" {
			return err
		}
	}

	if !u.newer && len(u.move.Leftovers) == 0 {
		u.say(dbusapi.UpToDate, "%s is up to date", u.request.name)
		if u.opts.Check {
			return nil
		}

		// The tag may have gone back since an update was downloaded.
		return errors.Join(rebase.NoteLink(u.Catalog, u.move, u.current), u.Catalog.KeepDownload(u.request.name, nil),
			u.dropSchedule())
	}
	if u.opts.Check {
		u.say(dbusapi.UpdateAvailable, "%s is up to date, but lacks work that a pull left behind", u.request.name)
		return nil
	}
	return u.apply()
}

func (u *attempt) say(status dbusapi.UpdateStatus, format string, args ...any) {
	u.result.Status, u.result.Message = status, fmt.Sprintf(format, args...)
}

// look reads where the name stands.
func (u *attempt) look() (err error) {
	if u.current, err = u.Session.Find(string(u.request.name)); err != nil {
		return err
	}
	if u.record, err = u.Catalog.Read(u.request.name); err != nil {
		return err
	}
	listing, err := u.Session.Store().List()
	if err != nil {
		return err
	}

	if u.shared, err = catalog.Shared(u.Session, u.current); err != nil {
		return err
	}
	u.version, _ = u.record.Current()
	u.baseCount = rebase.BaseLayers(u.Task, u.record, u.version, u.current)
	u.result.EnvID, u.result.PreviousID = reply.EnvID(u.current.ID), reply.EnvID(u.current.ID)
	u.move = rebase.Move{
		Name: u.request.name, Base: rebase.LowerPart(u.shared, u.baseCount),
		Version: history.Version{Event: history.Updated},
		Proxy:   packages.ProxyEnv(u.opts.HTTPProxy, u.opts.HTTPSProxy, u.opts.NoProxy), Without: u.opts.Without,
		AllowStranding: u.opts.AllowStranding, AllowNetwork: u.opts.AllowNetwork, Unattended: u.opts.Background,
	}

	// Nobody is there to see what a timer would merge in from an earlier version.
	if u.opts.Background && len(u.request.asked) == 0 {
		return nil
	}
	for _, env := range leftoversOf(listing, u.record, u.request.asked) {
		version, _ := u.record.Find(env.ID)

		switch hasWork := rebase.BaseLayers(u.Task, u.record, version, env) < len(version.Layers) ||
			u.Session.Store().HasChanges(env.ID); {
		case !hasWork:
		case env.State == store.Running && len(u.request.asked) == 0:
			u.notes = append(u.notes,
				fmt.Sprintf("%s is running, so its work stays there; update again when it has stopped", env.Name))
		default:
			u.move.Leftovers = append(u.move.Leftovers, env.ID)
		}
	}
	return nil
}

// fetch asks the remote, and downloads what is new. It sets a status if there is no more to do.
func (u *attempt) fetch(link history.Link) error {
	ref, err := wire.ParseRef(cmp.Or(u.opts.From, link.Ref, string(u.request.name)))
	if err != nil {
		return err
	}

	remote := u.opts.RemoteOptions
	remote.Remote = cmp.Or(remote.Remote, link.Remote)
	client, err := u.Dialer.Open(u.Ctx, remote)
	if err != nil {
		return err
	}
	defer client.Close()

	u.Progress("check", 0, 0)
	reference, tag := transfer.Reference{Ref: ref}, reach.Tag(client, ref)
	resolution, err := client.Lookup(u.Ctx, reference)
	if err == nil {
		err = u.admit(reach.Link(tag, resolution))
	}
	if err != nil {
		return err
	}

	u.move.Pulled = new(reach.Link(tag, resolution))
	u.result.Remote, u.result.Tag = client.Name(), ref.String()
	u.result.RemoteID, u.result.Signer = reply.EnvID(resolution.ID), resolution.Signer

	for layers := u.baseCount; layers <= max(len(u.version.Layers), 1); layers++ {
		if base := rebase.LowerPart(u.shared, layers); base.ID == resolution.ID {
			u.move.Base = base
			return nil
		}
	}

	if u.staysAside(link, resolution.ID) {
		return nil
	}
	if u.opts.Background && u.record.Declines(resolution.ID) {
		u.say(dbusapi.UpdateDeclined, "%s was rolled back from %s, and stays until there is something newer; "+
			"`karapacectl update %[1]s` takes it again",
			u.request.name, resolution.ID.Short())
		return nil
	}

	u.newer = true
	if link.Guessed && u.opts.From == "" {
		u.notes = append(u.notes, fmt.Sprintf("no record says which tag %s came from, so %s is assumed; "+
			"--from picks another", u.request.name, ref))
	}
	return u.download(client, reference, resolution)
}

func (u *attempt) download(
	client *transfer.Client, reference transfer.Reference, resolution transfer.Resolution,
) error {
	pull := transfer.PullOptions{
		Name: u.request.name, DownloadOnly: true, NoUnpack: u.System, Progress: u.TransferProgress,
		Accept: func(now transfer.Resolution) error {
			if now.ID != resolution.ID {
				return store.Errorf(store.ErrBusy, "%s moved on %s just now; try again", reference, client.Name())
			}
			return nil
		},
	}

	if u.opts.Check && !u.opts.Download {
		estimate, err := client.Estimate(u.Ctx, u.Session, reference, pull)
		if err != nil {
			return err
		}
		if u.result.DownloadUnknown = estimate.Unknown; !estimate.Unknown {
			u.result.DownloadBytes = uint64(estimate.DownloadBytes)
		}
		u.announce(client, reference.Ref.Name, estimate.Tars, describeEstimate(estimate))
		return nil
	}

	if resting := u.current.State == store.Frozen || u.current.State == store.Archived; resting && !u.opts.Download {
		return u.current.CheckRestorable()
	}

	pulled, err := client.Pull(u.Ctx, u.Session, reference, pull)
	if err != nil {
		return err
	}
	u.move.Base, u.result.WireBytes = pulled.Environment, uint64(pulled.WireBytes)
	u.notes = append(u.notes, pulled.Notes...)

	tars, err := u.Session.Tars(pulled.Environment)
	if err != nil {
		return err
	}
	u.move.Checked = tars // A pull hashes those that the store had, too.
	if u.opts.Download {
		u.announce(client, reference.Ref.Name, tars, "downloaded")
	}
	return u.Catalog.KeepDownload(u.request.name, tars)
}

func (u *attempt) apply() error {
	now, err := u.Session.Find(string(u.request.name))
	if err != nil {
		return err
	}
	if now.State == store.Running {
		if err := u.makeWay(now); err != nil || u.result.Status != "" {
			return err
		}
	}

	outcome, err := rebase.Onto(u.Task, u.Catalog, u.move)
	if err != nil {
		return err
	}
	u.result.EnvID = reply.EnvID(outcome.Environment.ID)
	u.notes = append(u.notes, outcome.Notes...)

	if !outcome.Changed {
		u.say(dbusapi.UpToDate, "%s is up to date", u.request.name)
		return nil
	}

	u.describe(outcome.Report)
	u.notes = append(u.notes, u.forsakenWork()...)
	if outcome.Environment.ID != u.current.ID {
		_, _ = u.Contents.Of(u.Task, u.current) // For the log, while the old tree is still unpacked.
	}
	return nil
}

func (u *attempt) describe(report carry.Report) {
	removed := slices.Concat(report.Removed, report.Dependents)

	result := &u.result
	result.Installed, result.Removed, result.Upgraded = reply.Printable(report.Installed), reply.Printable(removed),
		reply.Printable(report.Upgraded)
	result.CarriedFiles, result.Merged = uint64(report.Files), reply.Printable(report.Merged)
	result.Conflicts = rebase.Conflicts(report)
	result.NotCarried, result.Stranded = reply.Printable(report.NotCarried), rebase.Stranded(report.Stranded)

	var parts []string
	if u.newer {
		parts = append(parts, fmt.Sprintf("received %s from %s", reply.Size(int64(result.WireBytes)), result.Remote))
	}
	for _, list := range []struct {
		verb  string
		names []string
	}{{"installed", result.Installed}, {"removed", result.Removed}, {"upgraded", result.Upgraded}} {
		if len(list.names) > 0 {
			parts = append(parts, list.verb+" "+reply.FirstFew(list.names))
		}
	}
	if report.Files > 0 {
		parts = append(parts, "carried "+reply.Count(report.Files, "file"))
	}

	u.say(dbusapi.Updated, "updated %s (%s)", u.request.name, result.EnvID.Short())
	if len(report.Conflicts) > 0 {
		result.Message += " with " + reply.Count(len(report.Conflicts), "conflict")
	}
	if len(parts) > 0 {
		result.Message += ": " + strings.Join(parts, "; ")
	}
}
