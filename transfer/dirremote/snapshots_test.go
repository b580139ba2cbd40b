package dirremote_test

import (
	"fmt"
	"sync"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

func TestSnapshotsThatArePushedAtOnceAreAllKept(t *testing.T) {
	t.Parallel()
	dial, pusher := dirremote.Dialer(newRoot(t)), remotetest.NewUser(t)
	env := pusher.Publish(dial, "dev", remotetest.Version(0))

	var tars []store.Digest
	var snapshots []wire.Snapshot
	for i := range 8 {
		tar := pusher.Tar(pusher.Import(store.Name(fmt.Sprint("work", i)), remotetest.Files{"work": {byte(i)}}))
		snapshot, _, err := pusher.Session.PutSnapshot(env, tar, "")
		rig.Check(t, err)
		tars, snapshots = append(tars, tar), append(snapshots, wire.Snapshot{Layer: snapshot.Key})
	}

	var pushes sync.WaitGroup
	for _, snapshot := range snapshots {
		pushes.Go(func() {
			if _, err := pusher.Push(dial, env, transfer.PushOptions{Snapshots: []wire.Snapshot{snapshot}}); err != nil {
				t.Error(err)
			}
		})
	}
	pushes.Wait()

	puller := remotetest.NewUser(t)
	_, err := puller.Pull(dial, "dev", transfer.PullOptions{Snapshots: true})
	rig.Check(t, err)
	for _, tar := range tars {
		rig.Check(t, puller.Session.VerifyObject(t.Context(), tar))
	}
}
