package disks_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

// sftpServer is what sshfs runs in place of ssh, so no network is used.
const sftpServer = `#!/bin/sh
for server in /usr/lib/openssh/sftp-server /usr/libexec/openssh/sftp-server /usr/lib/ssh/sftp-server; do
	[ -x $server ] && exec $server
done`

// mountShare returns where a machine sees the share. Each mount keeps its locks and caches to itself.
func mountShare(t *testing.T, m *rig.Machine, share, options string) string {
	rig.Check(t, os.WriteFile(m.Path("ssh"), []byte(sftpServer), 0o755))
	mount(t, m, "sshfs "+options+" -o ssh_command=$PWD/ssh share:"+share+" disk >/dev/null 2>&1", "sshfs")
	return m.Path("disk")
}

// twoMounts returns a new share's own folder, and where two machines see it.
func twoMounts(t *testing.T, options string) (share, here, there string) {
	share = rig.TempDir(t)
	here = mountShare(t, rig.NewBareMachine(t), share, options)
	there = mountShare(t, rig.NewBareMachine(t), share, options)
	return share, here, there
}

// repeat runs each job again and again, until one fails or stop is called.
func repeat(t *testing.T, jobs ...func() error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup

	for _, job := range jobs {
		running.Go(func() {
			for ctx.Err() == nil {
				if err := job(); err != nil {
					t.Error(err)
					cancel()
				}
			}
		})
	}

	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func TestNoTagIsLostBetweenTwoMountsOfAShare(t *testing.T) {
	t.Parallel()
	const pushesEach = 20
	share := rig.TempDir(t)
	machines := []*rig.Machine{rig.NewMachine(t), rig.NewMachine(t)}
	for _, m := range machines {
		importSample(t, m)
		m.Ctl("push", "dev", "--remote", mountShare(t, m, share, ""))
	}

	results := make([]rig.Result, 2*pushesEach)
	var pushers sync.WaitGroup
	for i := range results {
		m := machines[i%2]
		pushers.Go(func() { results[i] = m.Try("push", "dev", "--tag", fmt.Sprint("dev@", i), "--remote", m.Path("disk")) })
	}
	pushers.Wait()

	for _, result := range results {
		result.Expect(0)
	}
	rig.Equal(t, len(rig.JSON[[]dbusapi.Tag](machines[0], "remote", "tags", share)), 1+len(results))
}

// A program that still reads the old registry.json fills the mount's cache with it.
func TestAReaderOfOldTagsMakesNoPushDropNewerOnes(t *testing.T) {
	t.Parallel()
	const rounds = 8
	share, here, there := twoMounts(t, "")
	user := remotetest.NewUser(t)
	user.Publish(dirremote.Dialer(here), "dev", remotetest.Version(0))

	for round := range rounds {
		old, err := os.Open(filepath.Join(here, wire.RegistryFile))
		rig.Check(t, err)
		user.Publish(dirremote.Dialer(there), fmt.Sprint("theirs@", round), remotetest.Version(0))

		stop := repeat(t, func() error {
			_, _ = old.ReadAt(make([]byte, 1), 0)
			return nil
		})
		user.Publish(dirremote.Dialer(here), fmt.Sprint("ours@", round), remotetest.Version(0))
		stop()
		rig.Check(t, old.Close())
	}

	tags, err := remotetest.Connect(t, dirremote.Dialer(share)).Tags(t.Context())
	rig.Check(t, err)
	rig.Equal(t, len(tags.Entries), 1+2*rounds)
}

func TestPullsSucceedWhileAShareHasTheirFilesReplaced(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]string{"with hard links": "", "without": "-o disable_hardlink"} {
		t.Run(name, func(t *testing.T) {
			share, here, there := twoMounts(t, options)
			pusher := remotetest.NewUser(t)
			env := pusher.Publish(dirremote.Dialer(here), "dev", remotetest.Version(0))

			pullFrom := func(root string) func() error {
				puller := remotetest.NewUser(t)
				return func() error {
					time.Sleep(time.Millisecond)
					_, err := puller.Pull(dirremote.Dialer(root), "dev", transfer.PullOptions{NoUnpack: true})
					return err
				}
			}
			stop := repeat(t, pullFrom(here), pullFrom(there), pullFrom(share))

			pushes := rig.Scaled(40, 400)
			for i := 0; i < pushes && !t.Failed(); i++ {
				root := []string{here, there}[i%2]

				// It is a file that is open which sshfs replaces in two steps.
				record, err := os.Open(filepath.Join(root, "blobs/Metadata", env.ID.String()))
				rig.Check(t, err)
				_, err = pusher.Push(dirremote.Dialer(root), env, transfer.PushOptions{
					Tag: remotetest.Ref(t, fmt.Sprint("dev@", i)),
				})
				rig.Check(t, err)
				rig.Check(t, record.Close())
			}
			stop()
			if t.Failed() {
				return
			}

			tags, err := remotetest.Connect(t, dirremote.Dialer(share)).Tags(t.Context())
			rig.Check(t, err)
			rig.Equal(t, len(tags.Entries), 1+pushes)
		})
	}
}

// For 20 seconds, sshfs goes on showing a folder that another machine has deleted.
func TestAPushSendsAgainWhatAnotherMachineHasJustPruned(t *testing.T) {
	t.Parallel()
	share, here, there := twoMounts(t, "")
	user := remotetest.NewUser(t)
	user.Publish(dirremote.Dialer(here), "dev", remotetest.Version(0))
	user.Publish(dirremote.Dialer(here), "dev", remotetest.Version(1))

	pruned, err := remotetest.Connect(t, dirremote.Dialer(there)).Prune(t.Context(), transfer.PruneOptions{})
	rig.Check(t, err)
	rig.Equal(t, len(pruned.Environments), 1)

	user.Publish(dirremote.Dialer(here), "dev", remotetest.Version(0))
	remotetest.NewUser(t).Expect(dirremote.Dialer(share), "dev", remotetest.Version(0))
}
