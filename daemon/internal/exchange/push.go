package exchange

import (
	"cmp"
	"fmt"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Push sends an environment to a remote.
func (x *Transfers) Push(caller jobs.Caller, query string, opts dbusapi.PushOptions) (*jobs.Job, error) {
	target, err := x.Config.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	push := transfer.PushOptions{Force: opts.Force}
	check := func(env store.Metadata) (err error) {
		if push.Tag, err = tagToPush(env, opts.Tag); err == nil {
			_, err = x.Catalog.FindSurely(query)
		}
		return err
	}

	spec := jobs.Spec{Kind: "push", Caller: caller, Options: opts.JobOptions}
	return catalog.StartJob(x.Catalog, spec, query, check, func(t *jobs.Task, env store.Metadata) (dbusapi.TransferResult, error) {
		sending := catalog.Sending{Snapshots: opts.Snapshots, AllowUncommitted: opts.AllowUncommitted}
		parcel, err := x.Catalog.Release(t.Session, env, sending)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		signed, err := x.signTag(t.Ctx, target, parcel.Metadata, push.Tag, opts)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}

		client, err := x.Dialer.Connect(t.Ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		defer client.Close()

		tag := reach.Tag(client, push.Tag)
		if !opts.Replace {
			if push.MayReplace, err = guardTag(t.Ctx, client, x.Catalog, env, tag); err != nil {
				return dbusapi.TransferResult{}, err
			}
		}
		push.Signature, push.SignedAt = signed.entry.Signature, signed.entry.PushedAt
		push.Snapshots, push.Progress = parcel.Snapshots, t.TransferProgress

		pushed, err := client.Push(t.Ctx, t.Session, parcel.Metadata, push)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}

		pushed.Notes = append(pushed.Notes, parcel.Notes...)
		if parcel.Metadata.ID != env.ID {
			_ = t.Session.AddOrigin(env.ID, tag.Origin()) // Without the note, rm only asks for --force.
		}
		if push.Tag != (wire.Ref{}) {
			x.Dialer.NoteThere(client.Name())
			pushed.Notes = append(pushed.Notes, signed.confirm(&pushed.Resolution)...)
			if err := x.Catalog.Pushed(env, reach.Link(tag, pushed.Resolution)); err != nil {
				pushed.Notes = append(pushed.Notes, fmt.Sprintf("the push is complete, but is not in the history: %v", err))
			}
		}
		return reportPush(parcel.Metadata, client, push.Tag, pushed), nil
	})
}

// tagToPush returns the tag that was asked for, or else the environment's name, or else zero.
func tagToPush(env store.Metadata, asked string) (wire.Ref, error) {
	if tag := cmp.Or(asked, string(env.Name)); tag != "" {
		return wire.ParseRef(tag)
	}
	return wire.Ref{}, nil
}

func reportPush(env store.Metadata, client *transfer.Client, tag wire.Ref, pushed transfer.PushResult) dbusapi.TransferResult {
	result := transferResult(env, string(env.Name), client, tag, pushed.Stats)
	result.Signer = pushed.Resolution.Signer

	where := client.Name()
	if result.Tag != "" {
		where += " as " + result.Tag
	} else {
		pushed.Notes = append(pushed.Notes, "it has no name, so no tag was set; pull it by its id, or push with --tag")
	}

	summary := fmt.Sprintf("pushed %s (%s) to %s: %s", env.Label(), env.ID.Short(), where, savings("sent", pushed.Stats))
	if replaced := pushed.Replaced.ID; !replaced.IsZero() {
		result.Replaced = reply.EnvID(replaced)
		summary += ", replaced " + replaced.Short()
	}
	if result.Signer != "" {
		summary += ", signed by " + result.Signer
	}

	result.Outcome = reply.Outcome(summary, pushed.Notes...)
	return result
}
