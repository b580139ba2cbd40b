package exchange

import (
	"context"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/remotestate"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

// Remotes manages the configured remotes, and what is on them.
type Remotes struct {
	Jobs    *jobs.Runner
	Catalog *catalog.Catalog
	Config  *remotes.Config
	Dialer  *reach.Dialer
}

// ask does something short with a remote, in the time that a caller waits for an answer.
func ask[A any](
	r *Remotes, opts dbusapi.RemoteOptions, question func(context.Context, *transfer.Client) (A, error),
) (A, error) {
	return jobs.InTime(r.Jobs, func(ctx context.Context) (answer A, err error) {
		client, err := r.Dialer.Open(ctx, opts)
		if err != nil {
			return answer, err
		}
		defer client.Close()
		return question(ctx, client)
	})
}

// AddRemote configures a remote.
func (r *Remotes) AddRemote(name, url string, opts dbusapi.AddRemoteOptions) (dbusapi.Remote, error) {
	added, err := r.Config.Add(name, url, opts)

	// If its disk is gone by the first push, that is then noticed. A share that hangs must not hold up the answer.
	if path, isDirectory := hostpath.FromText(added.URL); err == nil && isDirectory {
		_, _ = jobs.InTime(r.Jobs, func(context.Context) (bool, error) { return r.Dialer.NoteDirectory(path), nil })
	}
	return added, err
}

// Untrust withdraws keys. If the remote's tags then need no signature, neither do the names that came from there.
func (r *Remotes) Untrust(remote string, opts dbusapi.UntrustOptions) (dbusapi.Signing, error) {
	signing, err := r.Config.Untrust(remote, opts)
	if err == nil && !signing.Required {
		err = r.Catalog.Untrusted(signing.URL)
	}
	return signing, err
}

// Login keeps credentials for a remote, once it has accepted them.
func (r *Remotes) Login(opts dbusapi.LoginOptions) (dbusapi.Remote, error) {
	if opts.Token == "" && opts.Username == "" {
		return dbusapi.Remote{}, store.Errorf(store.ErrInvalid, "give a token, or a user name and a password")
	}
	target, err := r.Config.Find(opts.RemoteOptions)
	if err == nil {
		target, err = target.With(opts.Credentials)
	}
	if err != nil {
		return dbusapi.Remote{}, err
	}
	_, err = jobs.InTime(r.Jobs, func(ctx context.Context) (struct{}, error) {
		client, err := transfer.Connect(ctx, target.Dialer(), reach.Limits(opts.RemoteOptions))
		if err == nil {
			defer client.Close()
			err = client.CheckLogin(ctx)
		}
		return struct{}{}, err
	})
	if err != nil {
		return dbusapi.Remote{}, err
	}
	return r.Config.KeepCredentials(target)
}

// Resolve returns the id that a reference has on a remote.
func (r *Remotes) Resolve(ref string, opts dbusapi.RemoteOptions) (dbusapi.EnvID, error) {
	reference, err := transfer.ParseReference(ref)
	if err != nil {
		return "", err
	}
	return ask(r, opts, func(ctx context.Context, client *transfer.Client) (dbusapi.EnvID, error) {
		id, err := client.Resolve(ctx, reference)
		return reply.EnvID(id), err
	})
}

// Tags lists a remote's tags.
func (r *Remotes) Tags(opts dbusapi.RemoteOptions) ([]dbusapi.Tag, error) {
	return ask(r, opts, func(ctx context.Context, client *transfer.Client) ([]dbusapi.Tag, error) {
		registry, err := client.Tags(ctx)
		return reply.Each(registry.Refs(), func(ref wire.Ref) dbusapi.Tag {
			entry, _ := registry.Lookup(ref)
			return dbusapi.Tag{Tag: ref.String(), EnvID: reply.EnvID(entry.EnvID), PushedAt: string(entry.PushedAt)}
		}), err
	})
}

// TagHistory lists the changes to one tag of a remote, or to all if tag is "".
func (r *Remotes) TagHistory(tag string, opts dbusapi.RemoteOptions) (events []dbusapi.TagEvent, err error) {
	var ref wire.Ref
	if tag != "" {
		if ref, err = wire.ParseRef(tag); err != nil {
			return nil, err
		}
	}

	return ask(r, opts, func(ctx context.Context, client *transfer.Client) ([]dbusapi.TagEvent, error) {
		history, err := client.TagHistory(ctx, ref)
		return reply.Each(history.Events, describeTagEvent), err
	})
}

func describeTagEvent(event wire.TagEvent) dbusapi.TagEvent {
	described := dbusapi.TagEvent{Tag: event.Tag, By: event.By, At: string(event.At)}
	if !event.EnvID.IsZero() {
		described.EnvID = reply.EnvID(event.EnvID)
	}
	if !event.Previous.IsZero() {
		described.Previous = reply.EnvID(event.Previous)
	}
	return described
}

// RemoveTag deletes a tag from a remote.
func (r *Remotes) RemoveTag(tag string, opts dbusapi.RemoteOptions) error {
	ref, err := wire.ParseRef(tag)
	if err == nil {
		_, err = ask(r, opts, func(ctx context.Context, client *transfer.Client) (struct{}, error) {
			return struct{}{}, client.RemoveTag(ctx, ref)
		})
	}
	return err
}

// CountTags returns how many tags a remote has, as cheaply as the remote allows.
func (r *Remotes) CountTags(opts dbusapi.RemoteOptions) (uint64, error) {
	return ask(r, opts, func(ctx context.Context, client *transfer.Client) (uint64, error) {
		count, err := client.CountTags(ctx)
		return uint64(count), err
	})
}

// InitRemote starts a directory remote, also where one has been before. For a server it forgets that there was one.
func (r *Remotes) InitRemote(opts dbusapi.RemoteOptions) (dbusapi.InitResult, error) {
	target, err := r.Config.Find(opts)
	if err != nil {
		return dbusapi.InitResult{}, err
	}

	result := dbusapi.InitResult{Remote: target.Address()}
	path, isDirectory := target.Directory()
	if !isDirectory {
		return result, remotestate.Of(r.Jobs.StoreRoot(), target.Address()).Forget()
	}

	return jobs.InTime(r.Jobs, func(ctx context.Context) (dbusapi.InitResult, error) {
		result.Created = !dirremote.Exists(path)
		err := dirremote.Create(ctx, path)
		r.Dialer.NoteDirectory(path)
		return result, err
	})
}
