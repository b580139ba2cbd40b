package remotetest

import (
	"archive/tar"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Files is a flat tree: names and their contents.
type Files map[string][]byte

// VersionSize is about how large a Version is, compressed or not.
const VersionSize = 8 * 32 << 10

// Version returns version n of a tree that does not compress. Any two versions differ in one small file.
func Version(n int) Files {
	files := Files{"version": fmt.Appendf(nil, "version %d\n", n)}
	for i := range 8 {
		files[fmt.Sprint("lib", i)] = rig.Noise(uint64(i), VersionSize/8)
	}
	return files
}

// User is somebody with a store of their own, and no daemon.
type User struct {
	t       testing.TB
	Store   *store.Store
	Session *store.Session
}

// NewUser returns a user with an empty store.
func NewUser(t testing.TB) *User {
	opened, err := store.Open(context.Background(), rig.TempDir(t))
	rig.Check(t, err)
	t.Cleanup(func() { _ = opened.Close() })

	session, err := opened.Begin()
	rig.Check(t, err)
	t.Cleanup(session.Close)

	return &User{t: t, Store: opened, Session: session}
}

// Import makes an environment of one layer.
func (u *User) Import(name store.Name, files Files) store.Metadata {
	u.t.Helper()
	digest, err := u.Session.WriteObject(func(w io.Writer) error { return writeTar(w, files) })
	rig.Check(u.t, err)

	layer, err := u.Session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, digest))
	rig.Check(u.t, err)

	env, err := u.Session.NewEnvironment(store.NewManifest(), layer, nil, store.LayerKey{})
	rig.Check(u.t, err)

	adoption, err := u.Session.Adopt(env, store.Claim{Name: name})
	rig.Check(u.t, err)
	return adoption.Environment
}

func writeTar(w io.Writer, files Files) error {
	archive := tar.NewWriter(w)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		header := &tar.Header{Name: name, Mode: 0o644, Size: int64(len(files[name]))}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(files[name]); err != nil {
			return err
		}
	}
	return archive.Close()
}

// Tar returns the key of an environment's lowest tar.
func (u *User) Tar(env store.Metadata) store.Digest {
	tars, err := u.Session.Tars(env)
	rig.Check(u.t, err)
	return tars[0]
}

// Push sends an environment over a new connection, as one job of the daemon does.
func (u *User) Push(dial transfer.Dialer, env store.Metadata, opts transfer.PushOptions) (transfer.PushResult, error) {
	client, err := transfer.Connect(u.t.Context(), dial, transfer.Limits{})
	if err != nil {
		return transfer.PushResult{}, err
	}
	defer client.Close()

	return client.Push(u.t.Context(), u.Session, env, opts)
}

// Publish imports files as "dev" and pushes them under a tag, which must succeed.
func (u *User) Publish(dial transfer.Dialer, tag string, files Files) store.Metadata {
	u.t.Helper()
	env := u.Import("dev", files)
	_, err := u.Push(dial, env, transfer.PushOptions{Tag: Ref(u.t, tag)})
	rig.Check(u.t, err)
	return env
}

// Pull fetches a reference over a new connection.
func (u *User) Pull(dial transfer.Dialer, reference string, opts transfer.PullOptions) (transfer.PullResult, error) {
	parsed, err := transfer.ParseReference(reference)
	rig.Check(u.t, err)

	client, err := transfer.Connect(u.t.Context(), dial, transfer.Limits{})
	if err != nil {
		return transfer.PullResult{}, err
	}
	defer client.Close()

	return client.Pull(u.t.Context(), u.Session, parsed, opts)
}

// Expect pulls a reference, and ends the test unless its tree is exactly want.
func (u *User) Expect(dial transfer.Dialer, reference string, want Files) transfer.PullResult {
	u.t.Helper()
	pulled, err := u.Pull(dial, reference, transfer.PullOptions{})
	rig.Check(u.t, err)

	root, _ := u.Store.Tree(pulled.Environment)
	entries, err := os.ReadDir(root)
	rig.Check(u.t, err)
	rig.Equal(u.t, len(entries), len(want))

	for name, content := range want {
		got, err := os.ReadFile(filepath.Join(root, name))
		rig.Check(u.t, err)
		if !slices.Equal(got, content) {
			u.t.Fatalf("%s has other content in %s", reference, name)
		}
	}
	return pulled
}

// Ref parses a reference that the test knows to be valid.
func Ref(t testing.TB, text string) wire.Ref {
	ref, err := wire.ParseRef(text)
	rig.Check(t, err)
	return ref
}

// Open returns the remote itself, for calls below push and pull.
func Open(t testing.TB, dial transfer.Dialer) transfer.Remote {
	remote, err := dial(t.Context(), transfer.NewLink(t.Context(), transfer.Limits{}))
	rig.Check(t, err)
	return remote
}

// Connect returns a client that lasts until the test ends.
func Connect(t testing.TB, dial transfer.Dialer) *transfer.Client {
	client, err := transfer.Connect(t.Context(), dial, transfer.Limits{})
	rig.Check(t, err)
	t.Cleanup(client.Close)
	return client
}
