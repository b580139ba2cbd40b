package rebase

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stranding"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// unattendedLimit is how long an environment's programs may run in each stage of a move that nobody watches.
const unattendedLimit = 30 * time.Minute

// ConsentError is a move that only the user can decide on. Nothing has changed.
type ConsentError struct {
	Stranded []stranding.Item
	// Offline, unless it is nil, is how the package manager of an isolated environment failed without the network.
	Offline error
}

func (e *ConsentError) Error() string {
	if e.Offline != nil {
		return fmt.Sprintf("it has network_isolation, and without the network %v; "+
			"--allow-network gives the network to its package manager and its packages' scripts for this once",
			e.Offline)
	}

	subjects := reply.Each(e.Stranded, func(item stranding.Item) string { return item.Subject })
	return "the new version would strand " + reply.FirstFew(subjects)
}

// Unwrap gives the error its name on the bus.
func (e *ConsentError) Unwrap() error { return dbusapi.NeedsConsent.With("%s", e.Error()) }

// Advice returns the ways on, for a command such as "karapacectl update dev".
func (e *ConsentError) Advice(command string) string {
	if e.Offline != nil {
		return ""
	}

	var leaveOut []string
	for _, item := range e.Stranded {
		if item.Kind == stranding.Package {
			leaveOut = append(leaveOut, "--without "+item.Subject)
		}
	}
	advice := fmt.Sprintf("; see to that first, or go on all the same with `%s --allow-stranding`", command)
	if len(leaveOut) == len(e.Stranded) {
		advice += fmt.Sprintf(" or `%s %s`", command, strings.Join(leaveOut, " "))
	}
	return advice
}

// Rehearse returns the ConsentError that Onto would, so that nobody stops a session for an update that is then
// refused. The name may be running, and nothing changes. It does the work only where that is likely.
func Rehearse(t *jobs.Task, names *catalog.Catalog, move Move, losesPackages bool) error {
	record, err := names.Read(move.Name)
	if err != nil {
		return err
	}
	current, err := t.Session.Find(string(move.Name))
	if err != nil {
		return err
	}

	r := newRebase(t, names, move, record)
	r.rehearsal = true
	defer r.close()

	if err := r.openVolumes(current); err != nil {
		return err
	}
	isolated, err := r.isolates(current)
	if mayAsk := isolated || losesPackages && !move.AllowStranding; err != nil || !mayAsk {
		return err
	}
	if err := r.openSources(); err != nil {
		return err
	}
	return r.carry()
}

// isolates reports whether programs must stay off the network, because the new base or one of envs says so.
func (r *rebase) isolates(envs ...store.Metadata) (bool, error) {
	if r.move.AllowNetwork || r.move.Offline {
		return false, nil
	}

	for _, env := range append(envs, r.move.Base) {
		manifest, err := r.Session.Manifest(env)
		if err != nil {
			return false, fmt.Errorf("cannot tell whether %s may use the network: %w; "+
				"`karapacectl verify --repair` mends that",
				env.ID.Short(), err)
		}
		if manifest.NetworkIsolation {
			return true, nil
		}
	}
	return false, nil
}

// startCarrier sets the terms on which the environment's programs run.
func (r *rebase) startCarrier(base carry.Unpacked) (err error) {
	versions := reply.Each(r.sources, func(s *workSource) store.Metadata { return s.env })
	if r.isolated, err = r.isolates(versions...); err != nil {
		return err
	}

	opts := carry.Options{
		Base: base, Scratch: r.scratch, Env: r.move.Proxy, Offline: r.move.Offline || r.isolated,
		Without:    r.move.Without,
		Installing: func() { r.Progress("packages", 0, 0) },
	}
	if r.move.Unattended {
		opts.TimeLimit = unattendedLimit
	}
	r.carrier = carry.New(opts)
	return nil
}

// askForNetwork turns a failure that the isolation may have caused into a question.
func (r *rebase) askForNetwork(err error) error {
	_, ofPackages := errors.AsType[*carry.PackageError](err)
	if ofPackages && r.isolated && !errors.Is(err, carry.ErrTooSlow) {
		return &ConsentError{Offline: err}
	}
	return err
}

// weigh refuses a move that strands something, unless the user has allowed it. old is the tree that the user has.
func (r *rebase) weigh(old *filetree.Tree) error {
	stranded, err := r.carrier.Weigh(r.Ctx, old, r.working, r.volumes)
	if err != nil {
		return fmt.Errorf("cannot tell what the new version would strand: %w", err)
	}

	if len(stranded) > 0 && !r.move.AllowStranding {
		return &ConsentError{Stranded: slices.Clone(stranded)}
	}
	return nil
}
