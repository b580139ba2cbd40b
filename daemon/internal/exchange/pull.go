package exchange

import (
	"cmp"
	"errors"
	"fmt"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// Pull fetches an environment from a remote.
func (x *Transfers) Pull(caller jobs.Caller, ref string, opts dbusapi.PullOptions) (*jobs.Job, error) {
	reference, err := transfer.ParseReference(ref)
	if err != nil {
		return nil, err
	}

	name := reference.LocalName()
	if opts.Name != "" {
		if name, err = store.ParseName(opts.Name); err != nil {
			return nil, err
		}
	}

	target, err := x.Config.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "pull", Subject: ref, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(x.Jobs, spec, func(t *jobs.Task) (dbusapi.TransferResult, error) {
		client, err := x.Dialer.Connect(t.Ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		defer client.Close()

		job := pullJob{task: t, catalog: x.Catalog, client: client, reference: reference, name: name, opts: opts}
		return job.run()
	})
}

// pullJob ties a transfer to the history of the name that it moves.
type pullJob struct {
	task      *jobs.Task
	catalog   *catalog.Catalog
	client    *transfer.Client
	reference transfer.Reference
	// name is empty for a pull by id that was given none.
	name store.Name
	opts dbusapi.PullOptions

	// offered is what the tag points at.
	offered store.EnvID
	// leftBecause says why a background pull has left the name alone.
	leftBecause string
	displaced   []store.Displaced
	notes       []string
	// cameBack is set if what was pulled was still here as history.
	cameBack bool
}

var errLeftAlone = errors.New("a background pull leaves this name alone")

func (p *pullJob) run() (dbusapi.TransferResult, error) {
	pulled, err := p.client.Pull(p.task.Ctx, p.task.Session, p.reference, transfer.PullOptions{
		Name:      p.name,
		NoUnpack:  p.opts.NoUnpack,
		Snapshots: p.opts.Snapshots,
		Accept:    p.accept,
		IsVersion: p.isVersion,
		Adopt:     p.adopt,
		Progress:  p.task.TransferProgress,
	})
	if errors.Is(err, errLeftAlone) {
		return p.reportLeftAlone()
	}
	if err != nil {
		return dbusapi.TransferResult{}, err
	}

	if err := catalog.KeepSnapshots(p.task.Session, pulled.Environment, pulled.Snapshots); err != nil {
		return dbusapi.TransferResult{}, err
	}
	return p.report(pulled), nil
}

func (p *pullJob) tag() (tag history.Tag, isTag bool) {
	return reach.Tag(p.client, p.reference.Ref), p.reference.ID.IsZero()
}

// accept keeps a remote from giving the name a stale or unsigned version, and a timer from undoing the user's choice.
func (p *pullJob) accept(resolution transfer.Resolution) error {
	tag, isTag := p.tag()
	if !isTag {
		return nil // The id is the user's own word for what they want.
	}
	record, err := p.catalog.Read(p.name)
	if err != nil {
		return err
	}
	p.offered = resolution.ID

	if p.opts.Background {
		if p.leftBecause = reasonToLeave(record, tag, resolution.ID); p.leftBecause != "" {
			return errLeftAlone
		}
	}
	return catalog.Admit(record, reach.Link(tag, resolution), p.opts.AllowUnsigned)
}

// reasonToLeave says why a tag's version is no news for a name that has another, or returns "".
func reasonToLeave(record history.Record, tag history.Tag, offered store.EnvID) string {
	current, _ := record.Current()
	link, derived := current.Link(tag)

	switch {
	case derived && link.ID == offered && current.ContentID() != offered:
		return fmt.Sprintf("%s has your commits on top of %s, and the remote has nothing newer", record.Name, offered.Short())
	case current.Unsure && current.ContentID() != offered:
		return fmt.Sprintf("the history of %s is lost, so it is left to you; `karapacectl pull` it yourself", record.Name)
	case record.Declines(offered):
		return fmt.Sprintf("%s was rolled back from %s; `karapacectl update %[1]s` takes it again", record.Name, offered.Short())
	}
	return ""
}

// isVersion recognises work that was committed on top of the tag, and so has been on no remote itself.
func (p *pullJob) isVersion(holder store.Metadata) bool {
	tag, isTag := p.tag()
	version, err := p.catalog.Describe(holder)
	_, derived := version.Link(tag)

	return err == nil && (isTag && derived || version.ContentID() == cmp.Or(p.offered, p.reference.ID))
}

func (p *pullJob) adopt(env store.Metadata, claim store.Claim, resolution transfer.Resolution) (store.Adoption, error) {
	version := history.Version{Event: history.Pulled}
	if tag, isTag := p.tag(); isTag {
		version.Links = []history.Link{reach.Link(tag, resolution)}
	} else {
		version.Source = env.ID.Short() + " on " + p.client.Name()
	}

	record, err := p.catalog.Read(claim.Name)
	if err != nil {
		return store.Adoption{}, err
	}
	if current, _ := record.Current(); !p.reference.ID.IsZero() && current.ContentID() != env.ID {
		if _, _, follows := record.Follows(); p.name == "" && (follows || record.Signed != nil) {
			p.notes = append(p.notes, fmt.Sprintf("the remote calls it %s, which follows a tag here and stays as it is; "+
				"`karapacectl rename %s NAME` gives it a name", claim.Name, env.ID.Short()))
			claim.Name = ""
		} else {
			p.notes = append(p.notes, catalog.UnsignedNote(record, env.ID)...)
		}
	}

	before, err := p.task.Session.Find(env.ID.String())
	wasHistory := err == nil && before.RefCount == 0

	adoption, err := p.catalog.Adopt(p.task.Session, env, claim, version, catalog.Sociable)
	p.name, p.displaced, p.cameBack = claim.Name, adoption.Displaced, wasHistory && adoption.Environment.ID == env.ID
	if err == nil && p.opts.AllowUnsigned && resolution.Signer == "" {
		err = p.catalog.AcceptUnsigned(claim.Name)
	}
	return adoption, err
}

func (p *pullJob) report(pulled transfer.PullResult) dbusapi.TransferResult {
	env := pulled.Environment
	result := transferResult(env, string(cmp.Or(p.name, env.Name)), p.client, p.reference.Ref, pulled.Stats)
	result.LinkedFiles = uint64(pulled.LinkedFiles)
	result.Signer = pulled.Resolution.Signer

	summary := fmt.Sprintf("pulled %s (%s) from %s: %s",
		cmp.Or(result.Name, env.Label()), env.ID.Short(), p.client.Name(), savings("received", pulled.Stats))
	if pulled.LinkedFiles > 0 {
		summary += ", " + reply.Count(pulled.LinkedFiles, "file") + " unchanged"
	}
	if result.Signer != "" {
		summary += ", signed by " + result.Signer
	}

	notes := append(pulled.Notes, p.notes...)
	if p.cameBack && p.task.Session.Store().HasChanges(env.ID) {
		notes = append(notes, fmt.Sprintf("%s has the changes that you made on this version before; "+
			"`karapacectl restore %[1]s base` puts them aside", env.Label()))
	}
	for _, older := range p.displaced {
		if older.KeptAs != "" && p.holdsWork(older.ID) {
			notes = append(notes, fmt.Sprintf("your work stays behind in %s; `karapacectl update %s` carries it over",
				older.KeptAs, pulled.Name))
		}
	}

	result.Outcome = reply.Outcome(summary, notes...)
	return result
}

// holdsWork reports whether an environment has changes, or layers that the user committed and has not pushed.
func (p *pullJob) holdsWork(id store.EnvID) bool {
	if p.task.Session.Store().HasChanges(id) {
		return true
	}

	record, _ := p.catalog.Read(p.name) // Without it there is only one note less.
	version, _ := record.Find(id)
	upstream, _ := version.Upstream()
	return version.OwnLayers > 0 && upstream.ID != version.ContentID()
}

func (p *pullJob) reportLeftAlone() (dbusapi.TransferResult, error) {
	env, err := p.task.Session.Find(string(p.name))
	if err != nil {
		return dbusapi.TransferResult{}, err
	}

	result := transferResult(env, string(p.name), p.client, p.reference.Ref, transfer.Stats{})
	result.Outcome = reply.Outcome(fmt.Sprintf("left %s (%s) as it is", p.name, env.ID.Short()), p.leftBecause)
	return result, nil
}
