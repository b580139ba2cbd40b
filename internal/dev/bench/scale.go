package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/store"
)

// fillStore writes 1,000 environments of 100 objects each, without the syncs that would take minutes.
func fillStore(root string) (err error) {
	put := func(dir string, key fmt.Stringer, data []byte) {
		dir = filepath.Join(root, "store", dir)
		err = errors.Join(err, os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, key.String()), data, 0o600))
	}
	object := func(data []byte) store.Digest { put("objects", store.Sum(data), data); return store.Sum(data) }
	now := store.TimestampOf(time.Now())
	for i := 0; i < 1000 && err == nil; i++ {
		layer := store.NewLayer(store.BaseLayer, store.LayerKey{}, object(fmt.Append(nil, i)))
		for j := range 99 {
			layer.ObjectRefs = append(layer.ObjectRefs, object(fmt.Append(nil, i, j)))
		}
		put("layers", layer.Key(), layer.Encode())
		env := store.Metadata{
			Name: store.Name(fmt.Sprint("env", i)), State: store.Built, ManifestHash: object(store.NewManifest().Encode()),
			BaseLayer: layer.Key(), CreatedAt: now, UpdatedAt: now, RefCount: uint32(min(i%10, 1)),
		}
		env.ID = env.DeriveID()
		env.ShortID = env.ID.Short()
		put("metadata", env.ID, env.Encode())
	}
	return err
}

func measureSmallThings(l *lab) error {
	if err := fillStore(l.dir + "/big"); err != nil {
		return err
	}
	l.write("bus.conf", `<busconfig><listen>unix:path=`+l.dir+`/bus</listen><policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`)
	l.serve("unix", l.dir+"/bus", "dbus-daemon --nofork --config-file bus.conf")
	const onBus = "env XDG_RUNTIME_DIR=$PWD KARAPACE_STORE=big "
	syscall.Sync()
	timed := func(pause time.Duration, script string) string {
		var times []time.Duration
		before := l.totalCPU()
		for range 11 {
			times = append(times, l.run("exec %s >/dev/null", script))
			time.Sleep(pause)
		}
		if len(l.counted) == 0 {
			return fmt.Sprintf("%d ms", median(times).Milliseconds())
		}
		return fmt.Sprintf("%d ms; CPU %d ms", median(times).Milliseconds(), ((l.totalCPU() - before) / 11).Milliseconds())
	}
	heading("1,000 environments and 100,000 objects", "Measure", "Median of 11", "Target")
	row("Daemon start to first answer", timed(300*time.Millisecond, onBus+"KARAPACE_IDLE_TIMEOUT=100ms karapacectl jobs"), "100 ms")
	row("Daemon start and `list`", timed(300*time.Millisecond, onBus+"KARAPACE_IDLE_TIMEOUT=100ms karapacectl list"), "")
	daemon := l.serve("unix", l.dir+"/big/daemon.sock", onBus+"karapaced --idle-timeout 0")
	l.counted = append(l.counted, daemon)
	time.Sleep(time.Second)
	row("Idle memory, just started", megabytes(memory(daemon, "VmRSS")), "20 MB")
	row("`list`", timed(0, onBus+"karapacectl list"), "50 ms")
	row("`gc --dry-run`", timed(0, onBus+"karapacectl gc --dry-run"), "1 s")
	time.Sleep(5 * time.Second)
	before := cpuTime(daemon)
	time.Sleep(10 * time.Second)
	row("Idle memory, after that work", megabytes(memory(daemon, "VmRSS")), "20 MB")
	row("Idle CPU time in 10 s", fmt.Sprintf("%.1f ms", (cpuTime(daemon)-before).Seconds()*1000), "0")
	return nil
}

// measureLargeTree uses copies of the tree and one file with all of them in it, which an update shifts and changes.
func measureLargeTree(l *lab) error {
	hub, author, client := l.startHub(serverAddress), l.startDaemon("author"), l.startDaemon("client")
	heading(fmt.Sprintf("A tree of %d copies, and a tar of them", *copies),
		"Step", "Time", "Bytes", "Peak memory: pusher, hub, puller")
	for version, name := range []string{"First version", "Update"} {
		l.run(`rm -rf tree; mkdir tree
			for i in $(seq %d); do
				cp -a %s/v%d tree/$i
				tar c --sort=name --mtime=@0 -C tree $i >>tree/disk.img
			done`, *copies, *corpus, version)
		steps := []string{
			"author import tree dev", "author push dev --remote http://" + serverAddress,
			// A limit on the rate makes the hub compress, which is when it needs most memory.
			"client pull dev --limit-rate 1G --remote http://" + serverAddress,
		}
		if version > 0 {
			steps = append(steps, "client "+timersGC)
		}
		for _, step := range steps {
			if strings.HasPrefix(step, "client pull") {
				l.run("karapacectl --store author gc") // Or the author would pack its earlier version meanwhile.
			}
			syscall.Sync()
			before := loopbackBytes()
			took := l.run("karapacectl --store %s", step)
			row(name+": "+strings.Fields(step)[1], fmt.Sprintf("%.1f s", took.Seconds()), megabytes(loopbackBytes()-before),
				megabytes(memory(author, "VmHWM"))+", "+megabytes(memory(hub, "VmHWM"))+", "+megabytes(memory(client, "VmHWM")))
		}
	}
	l.run("diff -r --no-dereference tree %s", unpackedTree("client"))

	l.peak = 0
	took := l.run("karapace-hub gc --data hub")
	row("`karapace-hub gc`, which packs both", fmt.Sprintf("%.1f s", took.Seconds()), "", megabytes(l.peak))
	return nil
}
