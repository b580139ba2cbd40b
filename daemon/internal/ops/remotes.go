package ops

import (
	"context"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// ListRemotes returns the configured remotes.
func (d *Daemon) ListRemotes() ([]dbusapi.Remote, error) { return d.remotes.List() }

// AddRemote configures a remote.
func (d *Daemon) AddRemote(name, url string, opts dbusapi.AddRemoteOptions) (dbusapi.Remote, error) {
	added, err := d.remotes.Add(name, url, opts)

	// If its disk is gone by the first push, that is then noticed. A share that hangs must not hold up the answer.
	if path, isDirectory := hostpath.FromText(added.URL); err == nil && isDirectory {
		_, _ = inTime(d, func(context.Context) (bool, error) { return d.noteDirectory(path), nil })
	}
	return added, err
}

// RemoveRemote forgets a remote.
func (d *Daemon) RemoveRemote(name string) error { return d.remotes.Remove(name) }

// SetDefaultRemote chooses the default remote.
func (d *Daemon) SetDefaultRemote(name string) error { return d.remotes.SetDefault(name) }

// Login keeps credentials for a remote, once it has accepted them.
func (d *Daemon) Login(opts dbusapi.LoginOptions) (dbusapi.Remote, error) {
	if opts.Token == "" && opts.Username == "" {
		return dbusapi.Remote{}, store.Errorf(store.ErrInvalid, "give a token, or a user name and a password")
	}
	target, err := d.remotes.Find(opts.RemoteOptions)
	if err == nil {
		target, err = target.With(opts.Credentials)
	}
	if err != nil {
		return dbusapi.Remote{}, err
	}
	_, err = inTime(d, func(ctx context.Context) (struct{}, error) {
		client, err := transfer.Connect(ctx, target.Dialer(), limits(opts.RemoteOptions))
		if err == nil {
			defer client.Close()
			err = client.CheckLogin(ctx)
		}
		return struct{}{}, err
	})
	if err != nil {
		return dbusapi.Remote{}, err
	}
	return d.remotes.KeepCredentials(target)
}

// Logout forgets the credentials for a remote.
func (d *Daemon) Logout(remote string) (dbusapi.Remote, error) {
	return d.remotes.ForgetCredentials(remote)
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

// TagHistory lists the changes to one tag of a remote, or to all if tag is "".
func (d *Daemon) TagHistory(tag string, opts dbusapi.RemoteOptions) (events []dbusapi.TagEvent, err error) {
	var ref wire.Ref
	if tag != "" {
		if ref, err = wire.ParseRef(tag); err != nil {
			return nil, err
		}
	}

	return ask(d, opts, func(ctx context.Context, client *transfer.Client) ([]dbusapi.TagEvent, error) {
		history, err := client.TagHistory(ctx, ref)
		return convertAll(history.Events, describeTagEvent), err
	})
}

func describeTagEvent(event wire.TagEvent) dbusapi.TagEvent {
	described := dbusapi.TagEvent{Tag: event.Tag, By: event.By, At: string(event.At)}
	if !event.EnvID.IsZero() {
		described.EnvID = envID(event.EnvID)
	}
	if !event.Previous.IsZero() {
		described.Previous = envID(event.Previous)
	}
	return described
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
