package dirremote_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// text is version n of a tree that compresses to about half.
func text(n int) remotetest.Files {
	return remotetest.Files{"version": fmt.Append(nil, n), "text": fmt.Appendf(nil, "%x", rig.Noise(1, 300_000))}
}

func (s share) isCompressed(env store.Metadata) bool {
	_, found := s.index(env).From(wire.Base{})
	return found
}

// expectCheapFirstPull also finds that the pull leaves no other version's bytes in the store.
func (s share) expectCheapFirstPull(want remotetest.Files) {
	s.Helper()
	newcomer := remotetest.NewUser(s)
	if pulled := newcomer.Expect(s.dial, "dev", want); pulled.WireBytes > pulled.ContentBytes*6/10 {
		s.Fatalf("a first pull moved %d bytes for %d", pulled.WireBytes, pulled.ContentBytes)
	}

	partial, _ := os.ReadDir(newcomer.Store.Root() + "/partial")
	objects, _ := os.ReadDir(newcomer.Store.Root() + "/store/objects")
	rig.Equal(s, [2]int{len(partial), len(objects)}, [2]int{0, 2})
}

func TestOnlyEveryFifthSmallUpdateIsCompressedWhole(t *testing.T) {
	s := newShare(t)
	for n := range 7 {
		rig.Equal(t, s.isCompressed(s.owner.Publish(s.dial, "dev", text(n))), n%5 == 0)
		s.expectCheapFirstPull(text(n))
	}

	// A version in the middle of a chain is pushed again, after its plain copy was lost.
	rig.Check(t, os.Remove(s.root+"/blobs/Object/"+s.owner.Tar(s.owner.Import("dev", text(3))).String()))
	s.owner.Publish(s.dial, "dev", text(4))
	s.owner.Publish(s.dial, "dev", text(3))
	s.expectCheapFirstPull(text(3))

	// With half of its bytes replaced, the way through the old version would be a detour.
	changed := text(7)
	copy(changed["text"], bytes.ToUpper(fmt.Appendf(nil, "%x", rig.Noise(2, 150_000))))
	rig.Equal(t, s.isCompressed(s.owner.Publish(s.dial, "dev", changed)), true)
}

func TestAFirstPullStaysCheapAfterAPruneAndWorksAfterDamage(t *testing.T) {
	s := newShare(t)
	var versions []store.Metadata
	for n := range 3 {
		versions = append(versions, s.owner.Publish(s.dial, "dev", text(n)))
	}

	s.prune(transfer.PruneOptions{Keep: 1})
	rig.Equal(t, [2]bool{s.isCompressed(versions[1]), s.isCompressed(versions[2])}, [2]bool{true, false})
	s.expectCheapFirstPull(text(2))

	s.damage(s.streamFile(versions[1]))
	remotetest.NewUser(t).Expect(s.dial, "dev", text(2))

	rig.Check(t, s.tryCompact())
	s.expectCheapFirstPull(text(2))
}

// streamSource is what a pull uses of a directory.
type streamSource interface {
	transfer.Remote
	transfer.DeltaSource
	transfer.DeltaIndexer
	transfer.FileSource
}

// cutting fails each delta, once the compressed object that comes before it has arrived.
type cutting struct{ streamSource }

func (c cutting) GetFile(ctx context.Context, path string, offset int64, version string) (*transfer.Download, error) {
	download, err := c.streamSource.GetFile(ctx, path, offset, version)
	if err == nil && strings.HasPrefix(path, "deltas/") {
		_ = download.Body.Close()
		download.Body = io.NopCloser(iotest.ErrReader(io.ErrClosedPipe))
	}
	return download, err
}

func TestAFirstPullThroughAnEarlierVersionGoesOnWhereItStopped(t *testing.T) {
	s, newcomer := newShare(t), remotetest.NewUser(t)
	for n := range 2 {
		s.owner.Publish(s.dial, "dev", text(n))
	}

	_, err := newcomer.Pull(func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		remote, err := s.dial(ctx, link)
		return cutting{remote.(streamSource)}, err
	}, "dev", transfer.PullOptions{})
	rig.Equal(t, errors.Is(err, io.ErrClosedPipe), true)

	if pulled := newcomer.Expect(s.dial, "dev", text(1)); pulled.WireBytes > pulled.ContentBytes/20 {
		t.Fatalf("the second try moved %d bytes", pulled.WireBytes)
	}
}

// Earlier releases left each delta in format 1 too. A push no longer writes that one, and so must drop it.
func TestAForcedPushLeavesNoDamagedDeltaOfTheOlderFormat(t *testing.T) {
	s, follower := newShare(t), remotetest.NewUser(t)
	first := s.owner.Publish(s.dial, "dev", text(0))
	follower.Expect(s.dial, "dev", text(0))
	second := s.owner.Import("dev", text(1))
	forcePush := func() {
		_, err := s.owner.Push(s.dial, second, transfer.PushOptions{Tag: remotetest.Ref(t, "dev"), Force: true})
		rig.Check(t, err)
	}
	forcePush()

	remote, err := s.dial(t.Context(), transfer.NewLink(t.Context(), transfer.Limits{}))
	rig.Check(t, err)
	rig.Check(t, remote.(transfer.DeltaKeeper).PutDelta(
		t.Context(), s.owner.Tar(second), s.index(second).Size, wire.Base(s.owner.Tar(first)),
		func(w io.Writer) error {
			_, err := io.WriteString(w, "KPD1, cut short")
			return err
		}))

	forcePush()
	if pulled := follower.Expect(s.dial, "dev", text(1)); pulled.WireBytes > pulled.ContentBytes/20 {
		t.Fatalf("the update moved %d bytes", pulled.WireBytes)
	}
}
