package dirremote_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

// share is a directory remote, and somebody who looks after it.
type share struct {
	*testing.T
	root  string
	dial  transfer.Dialer
	owner *remotetest.User
}

func newShare(t *testing.T) share {
	t.Parallel()
	root := newRoot(t)
	return share{t, root, dirremote.Dialer(root), remotetest.NewUser(t)}
}

func (s share) publish(tag string, n int) store.Metadata {
	return s.owner.Publish(s.dial, tag, remotetest.Version(n))
}

// expect pulls into a new store.
func (s share) expect(reference string, n int) {
	s.Helper()
	remotetest.NewUser(s).Expect(s.dial, reference, remotetest.Version(n))
}

func (s share) tryPrune(opts transfer.PruneOptions) (transfer.PruneResult, error) {
	return remotetest.Connect(s, s.dial).Prune(s.Context(), opts)
}

func (s share) prune(opts transfer.PruneOptions) transfer.PruneResult {
	s.Helper()
	result, err := s.tryPrune(opts)
	rig.Check(s, err)
	return result
}

// tryCompact has only the directory's own copies to work from.
func (s share) tryCompact() error {
	_, err := remotetest.Connect(s, s.dial).Compact(s.Context(), remotetest.NewUser(s).Session, nil)
	return err
}

func (s share) index(env store.Metadata) wire.DeltaIndex {
	data, err := os.ReadFile(filepath.Join(s.root, wire.DeltaIndexPath(s.owner.Tar(env))))
	rig.Check(s, err)
	index, err := wire.ParseDeltaIndex(data)
	rig.Check(s, err)
	return index
}

// streamFile returns the first file of the stream that a version cannot do without.
func (s share) streamFile(env store.Metadata) string {
	index := s.index(env)
	stream, _ := index.From(wire.Base(index.Source))
	path, _ := stream.Part(s.owner.Tar(env), 0)
	return path
}

func (s share) damage(relative string) {
	path := filepath.Join(s.root, relative)
	data, err := os.ReadFile(path)
	rig.Check(s, err)
	data[len(data)-1]++
	rig.Check(s, os.WriteFile(path, data, 0o644))
}

func (s share) eachFile(visit func(path string, size int64)) {
	rig.Check(s, filepath.WalkDir(s.root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			visit(path, info.Size())
		}
		return err
	}))
}

// requireAtMost holds the directory to the size of some versions.
func (s share) requireAtMost(versions float64) {
	s.Helper()
	var total int64
	s.eachFile(func(_ string, size int64) { total += size })
	if got := float64(total) / remotetest.VersionSize; got > versions {
		s.Fatalf("the directory takes %.2f versions", got)
	}
}

// age makes every file older than a prune's grace period.
func (s share) age() {
	longAgo := time.Now().Add(-2 * time.Hour)
	s.eachFile(func(path string, _ int64) { rig.Check(s, os.Chtimes(path, longAgo, longAgo)) })
}

func TestACompactDirectoryConforms(t *testing.T) {
	start := func(t *testing.T) remotetest.Ends {
		dial := dirremote.Dialer(newRoot(t))
		_, err := remotetest.Connect(t, dial).Compact(t.Context(), remotetest.NewUser(t).Session, nil)
		rig.Check(t, err)
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true, MergesSnapshots: true})
}

func TestAPruneKeepsTagsAndTheNewestUntaggedVersions(t *testing.T) {
	s := newShare(t)
	s.publish("dev@first", 0)
	oldest, kept := s.publish("dev", 1), s.publish("dev", 2)
	s.publish("dev", 3)
	rig.WriteFiles(t, s.root, map[string]string{"blobs/Object/README": "not ours"})

	before := rig.DescribeTree(t, s.root)
	planned := s.prune(transfer.PruneOptions{Keep: 1, DryRun: true})
	rig.SameLines(t, before, rig.DescribeTree(t, s.root))

	done := s.prune(transfer.PruneOptions{Keep: 1})
	// A dry run can only estimate the room that a version takes once it is compressed.
	rig.Equal(t, max(done.FreedBytes-planned.FreedBytes, planned.FreedBytes-done.FreedBytes) < 1000, true)
	planned.FreedBytes = done.FreedBytes
	rig.Equal(t, fmt.Sprint(done), fmt.Sprint(planned))
	rig.Equal(t, fmt.Sprint(done.Environments), fmt.Sprint([]store.EnvID{oldest.ID}))
	s.expect(kept.ID.String(), 2)

	s.prune(transfer.PruneOptions{})
	s.requireAtMost(4.3) // Two versions, each plain and compressed.
	s.expect("dev@first", 0)
	s.expect("dev", 3)
	_, err := os.Stat(s.root + "/blobs/Object/README")
	rig.Check(t, err)
}

func TestAPruneSparesAPushThatHasNoTagYet(t *testing.T) {
	s := newShare(t)
	s.publish("dev", 0)
	arriving := s.owner.Import("dev", remotetest.Version(1))
	_, err := s.owner.Push(s.dial, arriving, transfer.PushOptions{})
	rig.Check(t, err)

	rig.Equal(t, s.prune(transfer.PruneOptions{}).FreedBytes, 0)
	s.age()
	rig.Equal(t, fmt.Sprint(s.prune(transfer.PruneOptions{}).Environments), fmt.Sprint([]store.EnvID{arriving.ID}))
	s.expect("dev", 0)
}

func TestAPruneDeletesNothingWhenItCannotTellWhatIsNeeded(t *testing.T) {
	for name, spoil := range map[string]func(s share, tagged store.Metadata){
		"metadata": func(s share, env store.Metadata) { s.damage("blobs/Metadata/" + env.ID.String()) },
		"layer":    func(s share, env store.Metadata) { s.damage("blobs/Layer/" + env.BaseLayer.String()) },
		"index":    func(s share, env store.Metadata) { s.damage(wire.DeltaIndexPath(s.owner.Tar(env))) },
		"lost index": func(s share, env store.Metadata) {
			rig.Check(s, os.Remove(filepath.Join(s.root, wire.DeltaIndexPath(s.owner.Tar(env)))))
		},
		"history": func(s share, _ store.Metadata) { s.damage(wire.HistoryFile) },
		"a version to keep": func(s share, env store.Metadata) {
			s.publish("dev", 2)
			s.damage("blobs/Layer/" + env.BaseLayer.String())
		},
		"tags": func(s share, _ store.Metadata) { rig.Check(s, os.Remove(s.root+"/registry.json")) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newShare(t)
			rig.Check(t, s.tryCompact())
			s.publish("dev", 0)
			spoil(s, s.publish("dev", 1))
			s.age()

			before := rig.DescribeTree(t, s.root)
			_, err := s.tryPrune(transfer.PruneOptions{Keep: 1})
			remotetest.WantError(t, err, store.ErrIntegrity)
			rig.SameLines(t, before, rig.DescribeTree(t, s.root))
		})
	}
}

func TestAPushSendsAgainWhatAPruneTookUnderIt(t *testing.T) {
	s := newShare(t)
	old := s.publish("dev", 0)
	s.publish("dev", 1)

	// The manifest has to be uploaded, and by then the push has decided to skip the tar.
	rig.Check(t, os.Remove(s.root+"/blobs/Object/"+old.ManifestHash.String()))
	var pruned transfer.PruneResult
	prune := sync.OnceFunc(func() { pruned, _ = s.tryPrune(transfer.PruneOptions{}) })

	_, err := s.owner.Push(s.dial, old, transfer.PushOptions{
		Tag:      remotetest.Ref(t, "dev@again"),
		Progress: func(transfer.Phase, int64, int64) { prune() },
	})
	rig.Check(t, err)
	rig.Equal(t, pruned.Objects, 1)
	s.expect("dev@again", 0)
}

func TestAPullTakesTheNewVersionWhenItsOwnIsPruned(t *testing.T) {
	s := newShare(t)
	s.publish("dev", 0)

	overtake := sync.OnceFunc(func() {
		s.publish("dev", 1)
		s.prune(transfer.PruneOptions{})
	})
	pulled, err := remotetest.NewUser(t).Pull(s.dial, "dev", transfer.PullOptions{
		Accept: func(transfer.Resolution) error { overtake(); return nil },
	})
	rig.Check(t, err)
	rig.Equal(t, pulled.Environment.ID, s.owner.Import("dev", remotetest.Version(1)).ID)
}

func TestPushesAndPullsBesidePrunesAndCompactionAllSucceed(t *testing.T) {
	s := newShare(t)
	s.publish("dev@fixed", 0)

	pushing, stop := context.WithCancel(t.Context())
	var pushers, others sync.WaitGroup
	repeat := func(work func() error) {
		others.Go(func() {
			for pushing.Err() == nil {
				if err := work(); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(50 * time.Millisecond)
			}
		})
	}
	repeat(func() error { _, err := s.tryPrune(transfer.PruneOptions{}); return err })
	repeat(s.tryCompact)
	repeat(func() error {
		_, err := remotetest.NewUser(t).Pull(s.dial, "dev@fixed", transfer.PullOptions{NoUnpack: true})
		return err
	})

	// The pushers go round the same versions, so each relies on blobs that have just lost their tag.
	const rounds = 5
	for i := range 2 {
		user, tag := remotetest.NewUser(t), remotetest.Ref(t, fmt.Sprint("dev@", i))
		var envs []store.Metadata
		for n := range 3 {
			envs = append(envs, user.Import("dev", remotetest.Version(1+n)))
		}
		pushers.Go(func() {
			for round := range rounds {
				if _, err := user.Push(s.dial, envs[(i+round)%3], transfer.PushOptions{Tag: tag}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	pushers.Wait()
	stop()
	others.Wait()

	s.expect("dev@fixed", 0)
	for i := range 2 {
		s.expect(fmt.Sprint("dev@", i), 1+(i+rounds-1)%3)
	}
}

func TestNoOrderOfChangesBreaksATag(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s, random := newShare(t), rand.New(rand.NewPCG(seed, 0))
			s.publish("dev@0", 0)
			tags := map[string]int{"dev@0": 0}

			for range 14 {
				tag := fmt.Sprint("dev@", random.IntN(3))
				_, exists := tags[tag]
				switch choice := random.IntN(8); {
				case choice == 0 && exists:
					rig.Check(t, remotetest.Connect(t, s.dial).RemoveTag(t.Context(), remotetest.Ref(t, tag)))
					delete(tags, tag)
				case choice < 3:
					s.prune(transfer.PruneOptions{})
				case choice == 3:
					rig.Check(t, s.tryCompact())
				default:
					tags[tag] = random.IntN(4)
					s.publish(tag, tags[tag])
				}
			}
			for tag, n := range tags {
				s.expect(tag, n)
			}
		})
	}
}

func TestCompactingLeavesLittleMoreThanOneVersion(t *testing.T) {
	s := newShare(t)
	var envs []store.Metadata
	for n := range 3 {
		envs = append(envs, s.publish(fmt.Sprint("dev@", n), n))
	}
	follower := remotetest.NewUser(t)
	follower.Expect(s.dial, "dev@1", remotetest.Version(1))

	rig.Check(t, s.tryCompact())
	s.requireAtMost(1.1)
	rig.Equal(t, len(s.index(envs[1]).Streams), 0)
	if update := follower.Expect(s.dial, "dev@2", remotetest.Version(2)); update.WireBytes > remotetest.VersionSize/10 {
		t.Errorf("the update moved %d bytes", update.WireBytes)
	}

	// The oldest version is made from the later ones, so their objects outlast their tags.
	s.publish("dev@3", 3)
	for n := 1; n <= 3; n++ {
		rig.Check(t, remotetest.Connect(t, s.dial).RemoveTag(t.Context(), remotetest.Ref(t, fmt.Sprint("dev@", n))))
	}
	rig.Equal(t, len(s.prune(transfer.PruneOptions{}).Environments), 3)
	s.requireAtMost(1.1)
	s.expect("dev@0", 0)
}

func TestAChainInACompactDirectoryIsBounded(t *testing.T) {
	s := newShare(t)
	rig.Check(t, s.tryCompact())
	var envs []store.Metadata
	for n := range 12 {
		envs = append(envs, s.owner.Publish(s.dial, "dev", remotetest.Files{"same": rig.Noise(0, 20_000), "n": {byte(n)}}))
	}

	isWhole := func(env store.Metadata) bool { return s.index(env).Source.IsZero() }
	rig.Equal(t, slices.IndexFunc(envs, isWhole), 9)
	rig.Equal(t, isWhole(envs[10]), false)
}

func TestADamagedDeltaIsNamedAndSparesTheCurrentVersion(t *testing.T) {
	s := newShare(t)
	rig.Check(t, s.tryCompact())
	s.publish("dev@0", 0)
	middle := s.publish("dev@1", 1)
	s.publish("dev@2", 2)
	damaged := s.streamFile(middle)
	s.damage(damaged)

	_, err := remotetest.NewUser(t).Pull(s.dial, "dev@0", transfer.PullOptions{})
	if !errors.Is(err, store.ErrIntegrity) || !strings.Contains(err.Error(), damaged) {
		t.Fatalf("pulling the oldest version gave: %v", err)
	}
	s.expect("dev@2", 2)

	// Pushing the damaged version mends the older one too.
	s.publish("dev@1", 1)
	for n := range 3 {
		s.expect(fmt.Sprint("dev@", n), n)
	}
}

func TestCompactingNeverDropsTheLastGoodCopy(t *testing.T) {
	s := newShare(t)
	first, second := s.publish("a", 0), s.publish("b", 1)
	s.damage(s.streamFile(first))
	s.damage("blobs/Object/" + s.owner.Tar(second).String())

	rig.Check(t, s.tryCompact())
	s.expect("a", 0)
	s.expect("b", 1)
}
