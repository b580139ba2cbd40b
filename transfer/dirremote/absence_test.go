package dirremote_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
)

func TestALostRegistryIsNotTakenForAnEmptyOne(t *testing.T) {
	t.Parallel()
	root, pusher := newRoot(t), remotetest.NewUser(t)
	dial := dirremote.Dialer(root)
	env := pusher.Publish(dial, "first", remotetest.Version(0))
	rig.Check(t, os.Remove(root+"/registry.json"))

	second := transfer.PushOptions{Tag: remotetest.Ref(t, "second")}
	_, err := pusher.Push(dial, env, second)
	remotetest.WantError(t, err, store.ErrIntegrity)

	// The way out that the error gives.
	rig.Check(t, os.Remove(root+"/history.json"))
	_, err = pusher.Push(dial, env, second)
	rig.Check(t, err)
}

func TestADiskThatGoesDuringAJobLeavesItsMountPointEmpty(t *testing.T) {
	t.Parallel()
	for _, hasWritten := range []bool{false, true} {
		mountPoint, pusher := rig.TempDir(t)+"/usb", remotetest.NewUser(t)
		rig.Check(t, os.Mkdir(mountPoint, 0o755))
		dial := dirremote.Dialer(mountPoint + "/karapace")
		pusher.Publish(dial, "dev", remotetest.Version(0))

		client := remotetest.Connect(t, dial)
		push := func(version int) error {
			env := pusher.Import("dev", remotetest.Version(version))
			_, err := client.Push(t.Context(), pusher.Session, env, transfer.PushOptions{Tag: remotetest.Ref(t, "dev")})
			return err
		}
		if hasWritten {
			rig.Check(t, push(1))
		}

		rig.Check(t, os.Rename(mountPoint, mountPoint+".unmounted"))
		rig.Check(t, os.Mkdir(mountPoint, 0o755))
		if push(2) == nil {
			t.Fatal("the push succeeded without its disk")
		}
		rig.SameLines(t, nil, rig.DescribeTree(t, mountPoint))
	}
}
