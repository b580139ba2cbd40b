package transfer_test

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func TestAPullKeepsNothingThatARemoteHasDamaged(t *testing.T) {
	t.Parallel()
	dial, root := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	env := pusher.Publish(dial, "dev", remotetest.Version(0))

	for _, blob := range []wire.Blob{
		{Kind: wire.Metadata, Key: store.Digest(env.ID)},
		{Kind: wire.Layer, Key: store.Digest(env.BaseLayer)},
		{Kind: wire.Object, Key: env.ManifestHash},
		{Kind: wire.Object, Key: pusher.Tar(env)},
	} {
		puller := remotetest.NewUser(t)
		flipABit(t, root+"/"+blob.Path())
		_, err := puller.Pull(dial, "dev", transfer.PullOptions{})
		remotetest.WantError(t, err, store.ErrIntegrity)
		rig.Equal(t, len(environmentsOf(t, puller)), 0)
		requireSoundStore(t, puller)

		flipABit(t, root+"/"+blob.Path())
		puller.Expect(dial, "dev", remotetest.Version(0))
	}
}

func TestAPullGoesOnAfterEachCut(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	remotetest.NewUser(t).Publish(dial, "dev", remotetest.Version(0))

	// No single connection carries the tar, so only a pull that resumes can finish.
	cutting := meddler{onRead: cutAfter(remotetest.VersionSize/3, &transfer.Temporary{Err: io.ErrClosedPipe})}
	remotetest.NewUser(t).Expect(cutting.before(dial), "dev", remotetest.Version(0))
}

func TestAFailedUpdateLeavesTheOldVersionAndIsResumed(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)
	old := pusher.Publish(dial, "dev", remotetest.Version(0))
	puller.Expect(dial, "dev", remotetest.Version(0))
	pusher.Publish(dial, "dev", remotetest.Version(1))

	const half = remotetest.VersionSize / 2
	failing := meddler{onRead: cutAfter(half, io.ErrClosedPipe)}
	_, err := puller.Pull(failing.before(dial), "dev", transfer.PullOptions{})
	remotetest.WantError(t, err, io.ErrClosedPipe)
	holder, err := puller.Session.Find("dev")
	rig.Check(t, err)
	rig.Equal(t, holder.ID, old.ID)

	rig.Equal(t, puller.Expect(dial, "dev", remotetest.Version(1)).ResumedBytes, half)
}

func TestAPartialDownloadThatIsDamagedIsFetchedAgain(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)
	tar := pusher.Tar(pusher.Publish(dial, "dev", remotetest.Version(0)))

	failing := meddler{onRead: cutAfter(remotetest.VersionSize/2, io.ErrClosedPipe)}
	_, err := puller.Pull(failing.before(dial), "dev", transfer.PullOptions{})
	remotetest.WantError(t, err, io.ErrClosedPipe)
	flipABit(t, puller.Store.Root()+"/partial/"+tar.String())

	puller.Expect(dial, "dev", remotetest.Version(0))
	requireSoundStore(t, puller)
}

func TestAGCDuringAPullTakesNothingOfIt(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	remotetest.NewUser(t).Publish(dial, "dev", remotetest.Version(0))
	puller := remotetest.NewUser(t)

	// By now the objects are in the store, and no record names them.
	collectFirst := func(env store.Metadata, claim store.Claim, _ transfer.Resolution) (store.Adoption, error) {
		_, err := puller.Store.GC(t.Context(), store.GCOptions{})
		rig.Check(t, err)
		return puller.Session.Adopt(env, claim)
	}
	pulled, err := puller.Pull(dial, "dev", transfer.PullOptions{Adopt: collectFirst})
	rig.Check(t, err)

	_, unpacked := puller.Store.Tree(pulled.Environment)
	rig.Equal(t, unpacked, true)
	requireSoundStore(t, puller)
}

func TestAPullTakesNoNameFromAnUnrelatedEnvironment(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)
	tar := pusher.Tar(pusher.Publish(dial, "dev", remotetest.Version(0)))
	puller.Import("dev", remotetest.Files{"mine": []byte("unrelated")})

	_, err := puller.Pull(dial, "dev", transfer.PullOptions{})
	remotetest.WantError(t, err, store.ErrExists)
	_, downloaded := puller.Session.ObjectSize(tar)
	rig.Equal(t, downloaded, false)

	_, err = puller.Pull(dial, "dev", transfer.PullOptions{Name: "theirs"})
	rig.Check(t, err)
	rig.Equal(t, len(environmentsOf(t, puller)), 2)
}

func TestAPullKeepsTheOlderVersionThatHasChanges(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)
	old := pusher.Publish(dial, "dev", remotetest.Version(0))
	puller.Expect(dial, "dev", remotetest.Version(0))
	rig.WriteFiles(t, puller.Store.Root()+"/env/"+old.ID.String(), map[string]string{"upper/work": "mine"})

	pusher.Publish(dial, "dev", remotetest.Version(1))
	puller.Expect(dial, "dev", remotetest.Version(1))
	puller.Session.Close()
	_, err := puller.Store.GC(t.Context(), store.GCOptions{})
	rig.Check(t, err)

	kept, err := puller.Session.Find("dev-" + old.ID.Short())
	rig.Check(t, err)
	rig.Equal(t, puller.Store.HasChanges(kept.ID), true)
}

func TestAPullMendsADamagedObjectInTheStore(t *testing.T) {
	t.Parallel()
	dial, _ := plainDirectory(t)
	user := remotetest.NewUser(t)
	tar := user.Tar(user.Publish(dial, "dev", remotetest.Version(0)))

	flipABit(t, user.Store.Root()+"/store/objects/"+tar.String())
	user.Expect(dial, "dev", remotetest.Version(0))
	requireSoundStore(t, user)
}

// The protocol's text has a push send layers and their objects, and no manifest.
func TestOnlyAnIDThatDoesNotCoverItsManifestTravelsWithoutOne(t *testing.T) {
	t.Parallel()
	dial, root := plainDirectory(t)
	pusher := remotetest.NewUser(t)
	env := pusher.Import("", remotetest.Version(0))
	manifest := store.NewManifest()
	manifest.BaseImage = "rolling"
	env, err := pusher.Session.NewEnvironment(manifest, env.BaseLayer, nil, store.LayerKey{})
	rig.Check(t, err)
	pushWithoutManifest := func() {
		_, err = pusher.Push(dial, env, transfer.PushOptions{Tag: remotetest.Ref(t, "dev")})
		rig.Check(t, err)
		rig.Check(t, os.Remove(root+"/blobs/Object/"+env.ManifestHash.String()))
	}

	pushWithoutManifest()
	_, err = remotetest.NewUser(t).Pull(dial, "dev", transfer.PullOptions{})
	rig.Equal(t, errors.Is(err, store.ErrIntegrity), true)

	env.ID = store.EnvID{1} // An id of the original's kind does not cover the manifest.
	pushWithoutManifest()

	for range 2 {
		puller := remotetest.NewUser(t)
		pulled, err := puller.Pull(dial, "dev", transfer.PullOptions{})
		rig.Check(t, err)
		rig.Equal(t, strings.Contains(strings.Join(pulled.Notes, "\n"), "cannot be checked"), true)
		requireSoundStore(t, puller)

		dial, _ = plainDirectory(t)
		_, err = puller.Push(dial, pulled.Environment, transfer.PushOptions{Tag: remotetest.Ref(t, "dev")})
		rig.Check(t, err)
	}
}
