package reach

import (
	"context"
	"log/slog"
	"slices"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/remotestate"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
)

// Connect reaches a remote with what this machine knows of it: that it should be there, and whom to trust.
func (d *Dialer) Connect(
	ctx context.Context, target remotes.Target, opts dbusapi.RemoteOptions,
) (*transfer.Client, error) {
	settings, err := d.Config.Signing(target)
	if err != nil {
		return nil, err
	}

	verifier := d.Verifier(target, settings)

	dial := func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		path, isDirectory := target.Directory()
		if err := d.RequireDirectory(path); err != nil {
			return nil, err
		}

		remote, err := target.Dialer()(ctx, link)
		switch {
		case err != nil:
			return nil, err
		case isDirectory:
			link.OnClose(func() { d.NoteDirectory(path) }) // A push may have made it.
			return remote, nil
		case verifier != nil:
			verifier.IsPlainServer = isPlainServer(remote)
		}
		return remote, d.requireServer(ctx, remote)
	}

	client, err := transfer.Connect(ctx, dial, Limits(opts))
	if err != nil {
		return nil, err
	}

	if verifier != nil {
		client.RequireSignatures(verifier)
	}
	return client, nil
}

// RequireDirectory refuses a directory remote that has been there and is gone: its mount point would
// otherwise pass for a new, empty remote. It does nothing if path is "".
func (d *Dialer) RequireDirectory(path string) error {
	if path == "" || d.NoteDirectory(path) {
		return nil
	}

	name := hostpath.Text(path)
	if !remotestate.Of(d.Store.Root(), name).WasThere() && !d.isAnOrigin(name) {
		return nil
	}
	return store.Errorf(store.ErrNotFound, "the remote %s was there before and is gone; check that its disk or share "+
		"is mounted, or start a new, empty one there with `karapacectl remote init %s`", name, name)
}

// NoteDirectory reports whether there is a remote at path, which may be "", and remembers it if so.
func (d *Dialer) NoteDirectory(path string) bool {
	exists := path != "" && dirremote.Exists(path)
	if exists {
		d.NoteThere(hostpath.Text(path))
	}
	return exists
}

// NoteThere must not fail a job, which may be the one that makes room on a full disk.
func (d *Dialer) NoteThere(remote string) {
	if err := remotestate.Of(d.Store.Root(), remote).NoteThere(); err != nil {
		slog.Warn("cannot remember that a remote exists", "remote", remote, "error", err)
	}
}

// isAnOrigin knows the remotes that release 0.1.0 used, which kept no other memory of them.
func (d *Dialer) isAnOrigin(remote string) bool {
	listing, _ := d.Store.List() // A store that cannot be listed fails the job in a moment anyway.
	isThatRemote := func(origin store.Origin) bool { return address.Same(origin.Remote, remote) }

	return slices.ContainsFunc(listing.Environments, func(env store.Metadata) bool {
		return slices.ContainsFunc(d.Store.Origins(env.ID), isThatRemote)
	})
}

// requireServer is RequireDirectory for a static host or a plain server, which answer 404 once their disk has gone.
func (d *Dialer) requireServer(ctx context.Context, remote transfer.Remote) error {
	name := remote.Name()
	if _, isStatic := remote.(transfer.FileSource); isStatic {
		d.NoteThere(name)
	}
	// A hub or a registry that has been emptied looks the same as one that has lost its disk.
	if !isPlainServer(remote) {
		return nil
	}

	wasThere := remotestate.Of(d.Store.Root(), name).WasThere()
	if !wasThere && !d.isAnOrigin(name) {
		return nil
	}

	// Once a server has had a tag it has a registry, even if that is empty.
	registry, err := remote.Tags(ctx)
	switch {
	case err != nil:
		return err
	case registry.Entries != nil:
		d.NoteThere(name)
	case wasThere:
		return store.Errorf(store.ErrNotFound, "the remote that %s served before is gone; ask whoever runs that "+
			"server, or take it for a new, empty one with `karapacectl remote init %[1]s`", name)
	}
	return nil
}

// isPlainServer reports a server that speaks protocol v1 and nothing more, like the original's.
func isPlainServer(remote transfer.Remote) bool {
	switch remote.(type) {
	case transfer.FileSource, transfer.TagReader:
		return false
	}
	return true
}

// Verifier returns nil for a remote whose tags need no signature.
func (d *Dialer) Verifier(target remotes.Target, settings remotes.Signing) *remotestate.Verifier {
	if !settings.Required {
		return nil
	}
	state := remotestate.Of(d.Store.Root(), target.Address(), settings.Addresses...)
	return &remotestate.Verifier{State: state, Signers: settings.Signers}
}
