package packing_test

import (
	"encoding/json"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
)

// onCommand is the configuration of a hub that keeps no plain copies, and packs only in `gc`.
const onCommand = "packing.plain_cache = '0'\ngc.interval = '0s'"

// hub is a real hub, and a pusher in this process.
type hub struct {
	t       *testing.T
	process *rig.Process
	// data is the directory as the test reaches it, and command starts karapace-hub on it.
	data    string
	command func(args ...string) *exec.Cmd
	address string

	pusher *remotetest.User
	tags   map[string]int
}

// startHub runs the hub under a prefix, which may be empty, where the data is at another path.
func startHub(t *testing.T, data, inside string, prefix ...string) *hub {
	rig.WriteFiles(t, data, map[string]string{"hub.toml": onCommand})
	h := &hub{t: t, data: data, address: rig.FreeAddress(t), pusher: remotetest.NewUser(t), tags: map[string]int{}}
	h.command = func(args ...string) *exec.Cmd {
		argv := slices.Concat(prefix, []string{"karapace-hub"}, args, []string{"--data", inside})
		return exec.Command(argv[0], argv[1:]...)
	}
	h.start()
	return h
}

func newHub(t *testing.T) *hub {
	data := rig.TempDir(t)
	return startHub(t, data, data)
}

func (h *hub) start() {
	h.process = rig.Start(h.t, h.command("serve", "--listen", h.address))
	h.process.WaitListening(h.t, h.address)
}

func (h *hub) dial() transfer.Dialer {
	return httpremote.Dialer(httpremote.Endpoint{URL: &url.URL{Scheme: "http", Host: h.address}})
}

func (h *hub) try(args ...string) rig.Result { return rig.Run(h.t, h.command(args...)) }

func (h *hub) publish(tag string, n int) {
	h.pusher.Publish(h.dial(), tag, release(n))
	h.tags[tag] = n
}

func (h *hub) untag(tag string) {
	rig.Check(h.t, remotetest.Connect(h.t, h.dial()).RemoveTag(h.t.Context(), remotetest.Ref(h.t, tag)))
	delete(h.tags, tag)
}

func (h *hub) requireAll() {
	h.t.Helper()
	h.try("verify").Expect(0, " 0 damaged")
	requireTags(h.t, h.dial(), h.tags)
}

func (h *hub) isPacked() bool { return isPacked(filepath.Join(h.data, "content")) }

func TestTheReleasedHubsDataIsConvertedWhileItIsServed(t *testing.T) {
	t.Parallel()
	released := rig.Release1.NewMachine(t)
	server := rig.Release1.StartHub(t, rig.TempDir(t), rig.FreeAddress(t))
	for n := range 3 {
		push(t, released, server.URL(), n)
	}
	server.Stop(syscall.SIGTERM)

	rig.WriteFiles(t, server.Dir, map[string]string{"hub.toml": "packing.plain_cache = '0'"})
	server = rig.StartHub(t, server.Dir, server.Address)
	follower := rig.Release1.NewMachine(t)
	pull(t, follower, server.URL(), 0)
	rig.Eventually(t, "the conversion", func() bool { return isPacked(server.Dir + "/content") })

	// Release 0.1.0 still moves deltas both ways, though the hub has neither end of them plain.
	rig.Equal(t, pull(t, follower, server.URL(), 1).DeltaObjects, 1)
	rig.Equal(t, push(t, released, server.URL(), 3).DeltaObjects, 1)
	rig.Equal(t, pull(t, follower, server.URL(), 3).DeltaObjects, 1)
	pull(t, rig.NewMachine(t), server.URL(), 0)
}

func TestEachReleaseGetsTheSmallestDeltaThatItReads(t *testing.T) {
	t.Parallel()
	remote, author := rig.NewHub(t).URL(), rig.NewMachine(t)
	released, today := rig.Release1.NewMachine(t), rig.NewMachine(t)

	var before, now uint64
	for n := range 2 {
		push(t, author, remote, n)
		now, before = pull(t, today, remote, n).WireBytes, pull(t, released, remote, n).WireBytes
	}
	if before > releaseSize/4 || now > before/2 {
		t.Errorf("the update took %d bytes with release 0.1.0, and %d with today's programs", before, now)
	}
}

func TestTheHubNamesADamagedDeltaAndStillServesTheNewestVersion(t *testing.T) {
	t.Parallel()
	h := newHub(t)
	h.publish(tagOf(0), 0)
	h.publish(tagOf(1), 1)
	h.try("gc").Expect(0, "Packed 2 blobs")

	streams, err := filepath.Glob(h.data + "/content/packed/*/*")
	rig.Check(t, err)
	size := func(path string) int64 { total, _ := fileSizes(path); return total }
	delta := slices.MinFunc(streams, func(a, b string) int { return int(size(a) - size(b)) })
	rig.Check(t, os.WriteFile(delta, make([]byte, size(delta)), 0o600))

	var report struct{ Damaged []struct{ File string } }
	rig.Check(t, json.Unmarshal([]byte(h.try("verify", "--json").Expect(3).Stdout), &report))
	if len(report.Damaged) != 1 || !strings.HasSuffix(delta, "/"+report.Damaged[0].File) {
		t.Fatalf("%s was damaged, and verify found %+v", delta, report.Damaged)
	}
	h.try("gc").Expect(0)
	requireTags(t, h.dial(), map[string]int{tagOf(1): 1})

	h.publish(tagOf(0), 0)
	h.requireAll()
}

// Each round changes the tags, so that gc has something to pack, rebuild or delete, and then kills gc and the hub.
func TestKillsWhileAHubPacksLoseNoVersion(t *testing.T) {
	t.Parallel()
	k, h := newKiller(t), newHub(t)
	for n := range 3 {
		h.publish(tagOf(n), n)
	}

	for range k.kills {
		tag := tagOf(k.random.IntN(3))
		if _, exists := h.tags[tag]; exists && len(h.tags) > 1 {
			h.untag(tag)
		}
		h.publish(tag, k.random.IntN(5))

		// The pull makes the serving process rebuild a packed version meanwhile.
		puller, pulled := remotetest.NewUser(t), make(chan struct{})
		go func() {
			defer close(pulled)
			_, _ = puller.Pull(h.dial(), tagOf(0), transfer.PullOptions{NoUnpack: true}) // The kill may end it.
		}()
		k.interrupt("gc", h.command("gc", "--grace", "0s"))
		h.process.Stop(syscall.SIGKILL)
		h.start()
		<-pulled
		discard(t, puller)
		h.requireAll()
	}

	h.try("gc", "--grace", "0s").Expect(0)
	h.requireAll()

	// The total says nothing here, since GC waits a day for a stream that a kill cut off as it arrived.
	if _, largest := fileSizes(filepath.Join(h.data, "content")); largest > releaseSize*3/4 {
		t.Fatalf("a plain copy of %d bytes is left", largest)
	}
}

func TestAHubOnAFullDiskLosesNoVersion(t *testing.T) {
	t.Parallel()
	disk := rig.SmallDisk(t, rig.TempDir(t), "24m")
	h := startHub(t, disk.Path+"/hub", disk.Inside+"/hub", disk.Enter...)
	for n := range 3 {
		h.publish(tagOf(n), n)
	}

	// The hub leaves 8 MiB to its index, so packing first fails at once, and then part of the way through.
	headroom := 8 << 20 / os.Getpagesize()
	for _, pages := range []int{0, headroom + 10, headroom + 200} {
		rig.Equal(t, h.isPacked(), false)
		disk.Leave(pages)
		h.try("gc").Expect(0)
		h.requireAll()
	}
	rig.Equal(t, h.isPacked(), true)

	// The newest version needs no room to be served. An older one is served again once there is room to rebuild it.
	disk.Leave(0)
	requireTags(t, h.dial(), map[string]int{tagOf(2): 2})
	h.try("gc").Expect(0)
	disk.Leave(2 * headroom)
	h.requireAll()
}
