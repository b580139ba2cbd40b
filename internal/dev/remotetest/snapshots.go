package remotetest

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func keepsConcurrentSnapshots(t *testing.T, subject Subject, ends Ends) {
	if !subject.MergesSnapshots {
		t.Skip("this kind of remote has no conditional write of metadata")
	}
	pusher := NewUser(t)
	env := pusher.Publish(ends.Write, "dev", Version(0))

	var tars []store.Digest
	var snapshots []wire.Snapshot
	for i := range 12 {
		tar := pusher.Tar(pusher.Import(store.Name(fmt.Sprint("work", i)), Files{"work": {byte(i)}}))
		snapshot, _, err := pusher.Session.PutSnapshot(env, tar, "")
		rig.Check(t, err)
		tars, snapshots = append(tars, tar), append(snapshots, wire.Snapshot{Layer: snapshot.Key})
	}

	failures := make([]error, len(snapshots))
	var pushes sync.WaitGroup
	for i := range snapshots {
		pushes.Go(func() {
			_, failures[i] = pusher.Push(ends.Write, env, transfer.PushOptions{Snapshots: snapshots[i : i+1]})
		})
	}
	pushes.Wait()
	rig.Check(t, errors.Join(failures...))

	puller := NewUser(t)
	_, err := puller.Pull(ends.Read, "dev", transfer.PullOptions{Snapshots: true})
	rig.Check(t, err)
	for _, tar := range tars {
		rig.Check(t, puller.Session.VerifyObject(t.Context(), tar))
	}
}
