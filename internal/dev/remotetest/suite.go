// Package remotetest is the conformance suite that every kind of remote passes, and the
// helpers that quick tests of push and pull share. It needs nothing but Go.
//
// The suite fills a remote only by real pushes, so a server may check what it is sent.
// It finds the optional interfaces by itself, and skips those that a remote lacks.
package remotetest

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Ends are the ways to one remote. They differ for a directory behind a web server.
type Ends struct {
	Write, Read transfer.Dialer
}

// Subject is a kind of remote, and what it promises beyond its interfaces.
type Subject struct {
	// Start makes a new, empty remote.
	Start func(t *testing.T) Ends
	// Compresses promises that a first pull moves less than the plain objects.
	Compresses bool
	// Deltas promises that an update moves little more than what changed.
	Deltas bool
	// MayLoseTags excuses a remote that has no way to keep tags that are set at the same moment.
	MayLoseTags bool
	// MergesSnapshots promises that pushes of one environment at the same moment keep each other's snapshots.
	MergesSnapshots bool
}

// Run checks a kind of remote. Each check gets a remote of its own.
func Run(t *testing.T, subject Subject) {
	checks := []struct {
		name string
		run  func(*testing.T, Subject, Ends)
	}{
		{"starts empty", startsEmpty},
		{"round trip", roundTrips},
		{"reads from an offset", readsFromAnOffset},
		{"compression", compresses},
		{"updates", updates},
		{"keeps other tags", keepsOtherTags},
		{"concurrent tags", keepsConcurrentTags},
		{"concurrent snapshots", keepsConcurrentSnapshots},
		{"signatures", keepsSignatures},
		{"conditional tags", swapsTags},
		{"history", remembersHistory},
		{"push check", allowsAPush},
		{"inventory", listsAndDeletes},
	}
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) {
			t.Parallel()
			check.run(t, subject, subject.Start(t))
		})
	}
}

// ability returns an optional interface of a remote, or skips the test.
func ability[T any](t *testing.T, dial transfer.Dialer) T {
	able, ok := Open(t, dial).(T)
	if !ok {
		t.Skip("this kind of remote lacks the ability")
	}
	return able
}

// WantError ends the test unless err is of a class.
func WantError(t testing.TB, err, class error) {
	t.Helper()
	if !errors.Is(err, class) {
		t.Fatalf("got the error %v, want one of the class %q", err, class)
	}
}

func startsEmpty(t *testing.T, _ Subject, ends Ends) {
	remote := Open(t, ends.Read)
	registry, err := remote.Tags(t.Context())
	rig.Check(t, err)
	rig.Equal(t, len(registry.Entries), 0)

	for _, kind := range []wire.Kind{wire.Object, wire.Layer, wire.Metadata} {
		absent := wire.Blob{Kind: kind, Key: store.Sum([]byte("absent"))}

		_, err = remote.Stat(t.Context(), absent)
		WantError(t, err, store.ErrNotFound)

		_, err = remote.Get(t.Context(), absent, 0)
		WantError(t, err, store.ErrNotFound)
	}

	_, err = NewUser(t).Pull(ends.Read, "dev", transfer.PullOptions{})
	WantError(t, err, store.ErrNotFound)
}

func roundTrips(t *testing.T, _ Subject, ends Ends) {
	pusher := NewUser(t)
	env := pusher.Publish(ends.Write, "team/odd@v1+x", Version(0))

	byTag := NewUser(t).Expect(ends.Read, "team/odd@v1+x", Version(0))
	rig.Equal(t, byTag.Environment.ID, env.ID)
	NewUser(t).Expect(ends.Read, env.ID.String(), Version(0))

	again, err := pusher.Push(ends.Write, env, transfer.PushOptions{})
	rig.Check(t, err)
	if again.WireBytes > VersionSize/4 {
		t.Errorf("a second push moved %d bytes", again.WireBytes)
	}

	forced, err := pusher.Push(ends.Write, env, transfer.PushOptions{Force: true})
	rig.Check(t, err)
	if forced.WireBytes < VersionSize {
		t.Errorf("a forced push moved only %d bytes", forced.WireBytes)
	}
}

func readsFromAnOffset(t *testing.T, _ Subject, ends Ends) {
	pusher := NewUser(t)
	key := pusher.Tar(pusher.Publish(ends.Write, "dev", Version(0)))
	want, err := pusher.Session.ReadObject(key)
	rig.Check(t, err)

	remote := Open(t, ends.Read)
	blob := wire.Blob{Kind: wire.Object, Key: key}
	size, err := remote.Stat(t.Context(), blob)
	if errors.Is(err, store.ErrNotFound) {
		if _, hasFiles := remote.(transfer.FileSource); hasFiles {
			t.Skip("a compact directory has no plain objects")
		}
	}
	rig.Check(t, err)
	if size != 0 && size != int64(len(want)) {
		t.Fatalf("an object of %d bytes is said to have %d", len(want), size)
	}

	const offset = 1000
	download, err := remote.Get(t.Context(), blob, offset)
	rig.Check(t, err)
	defer download.Body.Close()
	if download.Offset != 0 && download.Offset != offset {
		t.Fatalf("the download starts at %d", download.Offset)
	}

	got, err := io.ReadAll(download.Body)
	rig.Check(t, err)
	if !bytes.Equal(got, want[download.Offset:]) {
		t.Fatalf("the download from %d has other bytes than the object", download.Offset)
	}
}

func compresses(t *testing.T, subject Subject, ends Ends) {
	text := Files{"log": bytes.Repeat([]byte("the same line\n"), 30_000)}
	NewUser(t).Publish(ends.Write, "text", text)

	pulled := NewUser(t).Expect(ends.Read, "text", text)
	if subject.Compresses && pulled.WireBytes > pulled.ContentBytes/4 {
		t.Fatalf("%d bytes moved for %d", pulled.WireBytes, pulled.ContentBytes)
	}
}

func updates(t *testing.T, subject Subject, ends Ends) {
	pusher, puller := NewUser(t), NewUser(t)
	pusher.Publish(ends.Write, "dev", Version(0))
	puller.Expect(ends.Read, "dev", Version(0))

	// The puller is one version behind, and then three.
	for _, versions := range [][]int{{1}, {2, 3, 4}} {
		for _, n := range versions {
			pusher.Publish(ends.Write, "dev", Version(n))
		}

		pulled := puller.Expect(ends.Read, "dev", Version(versions[len(versions)-1]))
		if subject.Deltas && (pulled.Deltas != 1 || pulled.WireBytes > VersionSize/4) {
			t.Fatalf("an update over %d versions moved %+v", len(versions), pulled.Stats)
		}
	}

	NewUser(t).Expect(ends.Read, "dev", Version(4))
}

func allowsAPush(t *testing.T, _ Subject, ends Ends) {
	checker := ability[transfer.PushChecker](t, ends.Write)
	key := store.Sum([]byte("content"))
	plan := wire.PushPlan{Tag: "dev@latest", EnvID: store.EnvID(key), Objects: []wire.PlannedObject{{Key: key, Size: 7}}}
	rig.Check(t, checker.CheckPush(t.Context(), plan))

	registry, err := Open(t, ends.Read).Tags(t.Context())
	rig.Check(t, err)
	rig.Equal(t, len(registry.Entries), 0)
}

func listsAndDeletes(t *testing.T, _ Subject, ends Ends) {
	pusher := NewUser(t)
	old := pusher.Publish(ends.Write, "dev", Files{"old": rig.Noise(100, VersionSize)})
	pusher.Publish(ends.Write, "dev", Version(1))
	pruner := ability[transfer.Pruner](t, ends.Write)

	listed := func() map[wire.Blob]transfer.StoredBlob {
		inventory, err := pruner.Inventory(t.Context())
		rig.Check(t, err)

		blobs := map[wire.Blob]transfer.StoredBlob{}
		for _, stored := range inventory {
			blobs[stored.Blob] = stored
		}
		rig.Equal(t, len(blobs), len(inventory))
		return blobs
	}

	metadata := wire.Blob{Kind: wire.Metadata, Key: store.Digest(old.ID)}
	object := wire.Blob{Kind: wire.Object, Key: pusher.Tar(old)}
	if size := listed()[object].Size; size < VersionSize {
		t.Fatalf("the old tar is listed with %d bytes", size)
	}

	for _, blob := range []wire.Blob{metadata, object} {
		if _, found := listed()[blob]; !found {
			t.Fatalf("%s is not listed", blob.Path())
		}

		rig.Check(t, pruner.Delete(t.Context(), blob))
		rig.Check(t, pruner.Delete(t.Context(), blob))
		if _, found := listed()[blob]; found {
			t.Fatalf("%s is still listed", blob.Path())
		}
	}

	NewUser(t).Expect(ends.Read, "dev", Version(1))
}
