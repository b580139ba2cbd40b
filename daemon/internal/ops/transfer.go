package ops

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// answerTime bounds a method that waits for a remote. Other D-Bus libraries give up after 25 seconds.
const answerTime = 18 * time.Second

// connector opens a connection to a remote that has been looked up.
type connector func(context.Context) (*transfer.Client, error)

func (d *Daemon) connector(opts dbusapi.RemoteOptions) (connector, error) {
	target, err := d.remotes.Find(opts)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (*transfer.Client, error) {
		return transfer.Connect(ctx, target.Dialer(), limits(opts))
	}, nil
}

func limits(opts dbusapi.RemoteOptions) transfer.Limits {
	return transfer.Limits{
		BytesPerSecond: int64(min(opts.LimitRate, math.MaxInt64)),
		StallTimeout:   time.Duration(min(opts.StallTimeout, math.MaxInt32)) * time.Millisecond,
	}
}

// ask does something short with a remote, within answerTime.
func ask[R any](d *Daemon, opts dbusapi.RemoteOptions, question func(context.Context, *transfer.Client) (R, error)) (answer R, err error) {
	connect, err := d.connector(opts)
	if err != nil {
		return answer, err
	}
	return inTime(d, func(ctx context.Context) (answer R, err error) {
		client, err := connect(ctx)
		if err != nil {
			return answer, err
		}
		defer client.Close()
		return question(ctx, client)
	})
}

// inTime gives up after answerTime, even on a mount that has hung and ignores ctx.
func inTime[R any](d *Daemon, work func(context.Context) (R, error)) (R, error) {
	ctx, cancel := context.WithTimeout(d.ctx, answerTime)
	defer cancel()
	var answer, none R
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = guarded(func() (R, error) { return work(ctx) })
		done <- err
	}()
	err := context.DeadlineExceeded
	select {
	case err = <-done:
		if ctx.Err() == nil || err == nil {
			return answer, err
		}
	case <-time.After(answerTime + time.Second):
	}
	if d.ctx.Err() != nil {
		return none, d.cancellation()
	}
	return none, dbusapi.TimedOut.With("the remote did not answer within %v: %v; check it and the network, then try again", answerTime, err)
}

// Resolve returns the id that a reference has on a remote.
func (d *Daemon) Resolve(ref string, opts dbusapi.RemoteOptions) (dbusapi.EnvID, error) {
	reference, err := transfer.ParseReference(ref)
	if err != nil {
		return "", err
	}
	return ask(d, opts, func(ctx context.Context, client *transfer.Client) (dbusapi.EnvID, error) {
		id, err := client.Resolve(ctx, reference)
		return envID(id), err
	})
}

// Tags lists a remote's tags.
func (d *Daemon) Tags(opts dbusapi.RemoteOptions) ([]dbusapi.Tag, error) {
	return ask(d, opts, func(ctx context.Context, client *transfer.Client) ([]dbusapi.Tag, error) {
		registry, err := client.Tags(ctx)
		return convertAll(registry.Refs(), func(ref wire.Ref) dbusapi.Tag {
			entry, _ := registry.Lookup(ref)
			return dbusapi.Tag{Tag: ref.String(), EnvID: envID(entry.EnvID), PushedAt: string(entry.PushedAt)}
		}), err
	})
}

// RemoveTag deletes a tag from a remote.
func (d *Daemon) RemoveTag(tag string, opts dbusapi.RemoteOptions) error {
	ref, err := wire.ParseRef(tag)
	if err == nil {
		_, err = ask(d, opts, func(ctx context.Context, client *transfer.Client) (struct{}, error) {
			return struct{}{}, client.RemoveTag(ctx, ref)
		})
	}
	return err
}

func (t *task) transferProgress(phase transfer.Phase, done, total int64) {
	t.progress(string(phase), done, total)
}

// Push sends an environment to a remote.
func (d *Daemon) Push(caller Caller, query string, opts dbusapi.PushOptions) (*Job, error) {
	connect, err := d.connector(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}
	session, env, err := d.pinned(query)
	if err != nil {
		return nil, err
	}
	push := transfer.PushOptions{Force: opts.Force}
	name, err := d.nameInUse(env, query)
	if tag := cmp.Or(opts.Tag, name); err == nil && tag != "" {
		push.Tag, err = wire.ParseRef(tag)
	}
	if err == nil && opts.Snapshots {
		push.Snapshots, err = d.snapshotsToPush(env)
	}
	if err != nil {
		session.Close()
		return nil, err
	}
	label := cmp.Or(name, env.Label())
	spec := jobSpec{kind: "push", subject: label, caller: caller, options: opts.JobOptions, session: session}
	return startJob(d, spec, func(t *task) (dbusapi.TransferResult, error) {
		client, err := connect(t.ctx)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		defer client.Close()
		push.Progress = t.transferProgress
		pushed, err := client.Push(t.ctx, session, env, push)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		result := transferResult(env, name, client, push.Tag, pushed.Stats)
		where := client.Name()
		if result.Tag != "" {
			where += " as " + result.Tag
		} else {
			pushed.Notes = append(pushed.Notes, "it has no name, so no tag was set; pull it by its id, or push with --tag")
		}
		result.Outcome = outcome(fmt.Sprintf("pushed %s (%s) to %s: %s", label, env.ID.Short(), where, savings("sent", pushed.Stats)), pushed.Notes...)
		return result, nil
	})
}

// nameInUse is the one of an environment's names that the user called it by, or else its first.
func (d *Daemon) nameInUse(env store.Metadata, query string) (string, error) {
	listing, err := d.store.List()
	if slices.Contains(listing.Names(env), store.Name(query)) {
		return query, err
	}
	return string(env.Name), err
}

// Pull fetches an environment from a remote.
func (d *Daemon) Pull(caller Caller, ref string, opts dbusapi.PullOptions) (*Job, error) {
	reference, err := transfer.ParseReference(ref)
	if err != nil {
		return nil, err
	}
	pull := transfer.PullOptions{NoUnpack: opts.NoUnpack, Snapshots: opts.Snapshots}
	if opts.Name != "" {
		if pull.Name, err = store.ParseName(opts.Name); err != nil {
			return nil, err
		}
	}
	connect, err := d.connector(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}
	return startJob(d, jobSpec{kind: "pull", subject: ref, caller: caller, options: opts.JobOptions}, func(t *task) (dbusapi.TransferResult, error) {
		client, err := connect(t.ctx)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		defer client.Close()
		pull.Progress = t.transferProgress
		pulled, err := client.Pull(t.ctx, t.session, reference, pull)
		if err == nil {
			err = t.keepPulledSnapshots(pulled.Environment, pulled.Snapshots)
		}
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		env := pulled.Environment
		result := transferResult(env, string(pulled.Name), client, reference.Ref, pulled.Stats)
		result.LinkedFiles = uint64(pulled.LinkedFiles)
		summary := fmt.Sprintf("pulled %s (%s) from %s: %s", cmp.Or(result.Name, env.Label()), env.ID.Short(), client.Name(), savings("received", pulled.Stats))
		if pulled.LinkedFiles > 0 {
			summary += ", " + count(pulled.LinkedFiles, "file") + " unchanged"
		}
		result.Outcome = outcome(summary, pulled.Notes...)
		return result, nil
	})
}

func transferResult(env store.Metadata, name string, client *transfer.Client, tag wire.Ref, stats transfer.Stats) dbusapi.TransferResult {
	result := dbusapi.TransferResult{
		EnvID: envID(env.ID), Name: name, Remote: client.Name(),
		WireBytes: uint64(stats.WireBytes), SizeBytes: uint64(stats.ContentBytes), ResumedBytes: uint64(stats.ResumedBytes),
		MovedObjects: uint64(stats.Moved), SkippedObjects: uint64(stats.Skipped), DeltaObjects: uint64(stats.Deltas),
	}
	if tag != (wire.Ref{}) {
		result.Tag = tag.String()
	}
	return result
}

// savings says what moved and what was saved, and how.
func savings(verb string, stats transfer.Stats) string {
	if stats.Moved == 0 {
		return fmt.Sprintf("all %s already there", size(stats.ContentBytes))
	}
	if stats.StreamBytes > 0 {
		return fmt.Sprintf("wrote %s, and %s of %s to speed up pulls", size(stats.WireBytes-stats.StreamBytes), size(stats.StreamBytes),
			map[bool]string{false: "compressed copies", true: "compressed copies and deltas"}[stats.Deltas > 0])
	}
	line := fmt.Sprintf("%s %s for %s", verb, size(stats.WireBytes), size(stats.ContentBytes))
	var how []string
	if saved := stats.ContentBytes - stats.WireBytes; saved > stats.ContentBytes/100 {
		how = append(how, fmt.Sprintf("%d%% saved", saved*100/stats.ContentBytes))
	}
	if stats.Deltas > 0 {
		how = append(how, "as a delta")
	}
	if stats.ResumedBytes > 0 {
		how = append(how, "resumed after "+size(stats.ResumedBytes))
	}
	if len(how) > 0 {
		line += " (" + strings.Join(how, ", ") + ")"
	}
	return line
}
