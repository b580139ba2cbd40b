package ops

import (
	"cmp"
	"fmt"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Push sends an environment to a remote.
func (d *Daemon) Push(caller Caller, query string, opts dbusapi.PushOptions) (*Job, error) {
	connect, err := d.connector(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}
	push := transfer.PushOptions{Force: opts.Force}
	check := func(env store.Metadata) (err error) {
		if tag := cmp.Or(opts.Tag, string(env.Name)); tag != "" {
			push.Tag, err = wire.ParseRef(tag)
		}
		if err == nil && opts.Snapshots {
			push.Snapshots, err = d.snapshotsToPush(env)
		}
		return err
	}
	return envJob(d, jobSpec{kind: "push", caller: caller, options: opts.JobOptions}, query, check, func(t *task, env store.Metadata) (dbusapi.TransferResult, error) {
		client, err := connect(t.ctx)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		defer client.Close()
		push.Progress = t.transferProgress
		pushed, err := client.Push(t.ctx, t.session, env, push)
		if err != nil {
			return dbusapi.TransferResult{}, err
		}
		result := transferResult(env, string(env.Name), client, push.Tag, pushed.Stats)
		where := client.Name()
		if result.Tag != "" {
			where += " as " + result.Tag
		} else {
			pushed.Notes = append(pushed.Notes, "it has no name, so no tag was set; pull it by its id, or push with --tag")
		}
		result.Outcome = outcome(fmt.Sprintf("pushed %s (%s) to %s: %s", env.Label(), env.ID.Short(), where, savings("sent", pushed.Stats)), pushed.Notes...)
		return result, nil
	})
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
