package transfer_test

import (
	"io"
	"os"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func TestAPushThatFailsAtAnyWriteLeavesTheTagAsItWas(t *testing.T) {
	t.Parallel()
	pusher := remotetest.NewUser(t)
	opts := transfer.PushOptions{Tag: remotetest.Ref(t, "dev")}

	// The tar, the layer, the metadata and the tag.
	for failing := range int64(4) {
		dial, _ := plainDirectory(t)
		pusher.Publish(dial, "dev", remotetest.Version(0))
		next := pusher.Import("dev", remotetest.Version(1))

		var writes atomic.Int64
		broken := meddler{onWrite: func(string) error {
			if writes.Add(1) > failing {
				return io.ErrClosedPipe
			}
			return nil
		}}
		_, err := pusher.Push(broken.before(dial), next, opts)
		remotetest.WantError(t, err, io.ErrClosedPipe)
		remotetest.NewUser(t).Expect(dial, "dev", remotetest.Version(0))

		_, err = pusher.Push(dial, next, opts)
		rig.Check(t, err)
		remotetest.NewUser(t).Expect(dial, "dev", remotetest.Version(1))
	}
}

// An origin lets rm and GC take committed work, so only a complete push may leave one.
func TestAFailedPushCountsAsNoCopy(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	env := pusher.Import("dev", remotetest.Version(0))
	opts := transfer.PushOptions{Tag: remotetest.Ref(t, "dev")}

	noTags := meddler{onWrite: func(what string) error {
		if what == "dev@latest" {
			return transfer.ErrUnauthorized
		}
		return nil
	}}
	_, err := pusher.Push(noTags.before(dial), env, opts)
	remotetest.WantError(t, err, transfer.ErrUnauthorized)
	rig.Equal(t, len(pusher.Store.Origins(env.ID)), 0)

	_, err = pusher.Push(dial, env, opts)
	rig.Check(t, err)
	rig.Equal(t, len(pusher.Store.Origins(env.ID)), 1)
}

func TestADamagedObjectIsNeverSent(t *testing.T) {
	t.Parallel()
	dial, root := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	env := pusher.Import("dev", remotetest.Version(0))
	tar := pusher.Tar(env).String()
	flipABit(t, pusher.Store.Root()+"/store/objects/"+tar)

	_, err := pusher.Push(dial, env, transfer.PushOptions{})
	remotetest.WantError(t, err, store.ErrIntegrity)
	_, err = os.Stat(root + "/blobs/Object/" + tar)
	remotetest.WantError(t, err, os.ErrNotExist)
}

func TestAPushReplacesAnObjectThatIsCutShort(t *testing.T) {
	t.Parallel()
	dial, root := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	tar := pusher.Tar(pusher.Publish(dial, "dev", remotetest.Version(0)))

	for _, size := range []int64{0, 1000} {
		rig.Check(t, os.Truncate(root+"/blobs/Object/"+tar.String(), size))
		pusher.Publish(dial, "dev", remotetest.Version(0))
		remotetest.NewUser(t).Expect(dial, "dev", remotetest.Version(0))
	}
}

func TestAPushWithoutSnapshotsKeepsThoseOfAnEarlierOne(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	env := pusher.Import("dev", remotetest.Version(0))
	changes := pusher.Tar(pusher.Import("changes", remotetest.Files{"work": []byte("mine")}))
	snapshot, _, err := pusher.Session.PutSnapshot(env, changes, "")
	rig.Check(t, err)

	for _, snapshots := range [][]wire.Snapshot{{{Layer: snapshot.Key}}, nil} {
		_, err := pusher.Push(dial, env, transfer.PushOptions{Tag: remotetest.Ref(t, "dev"), Snapshots: snapshots})
		rig.Check(t, err)
	}

	puller := remotetest.NewUser(t)
	_, err = puller.Pull(dial, "dev", transfer.PullOptions{Snapshots: true})
	rig.Check(t, err)
	rig.Check(t, puller.Session.VerifyObject(t.Context(), changes))
}
