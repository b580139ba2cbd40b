package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"karapace.org/karapace/dbusapi"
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
			Name: store.Name(fmt.Sprint("env", i)), State: store.Built, RefCount: uint32(min(i%10, 1)),
			ManifestHash: object(store.NewManifest().Encode()), BaseLayer: layer.Key(), CreatedAt: now, UpdatedAt: now,
		}
		env.ID = env.DeriveID()
		env.ShortID = env.ID.Short()
		put("metadata", env.ID, env.Encode())
	}
	return err
}

func (r *report) measureSmallThings(l *lab) error {
	if err := fillStore(l.dir + "/big"); err != nil {
		return err
	}
	l.write("bus.conf", `<busconfig><listen>unix:path=`+l.dir+`/bus</listen><policy context="default">
		<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`)
	l.serve("unix", l.dir+"/bus", "dbus-daemon --nofork --config-file bus.conf")
	syscall.Sync()

	const onBus = "env XDG_RUNTIME_DIR=$PWD KARAPACE_STORE=big "
	timed := func(name string, pause time.Duration, script string) time.Duration {
		var times []time.Duration
		for range 11 {
			times = append(times, l.run("exec %s %s >/dev/null", onBus, script))
			time.Sleep(pause)
		}
		row(name, milliseconds(median(times)))
		return median(times)
	}
	heading("1,000 environments and 100,000 objects", "With a large store", "Figure")

	// The pause lets the daemon end, so that the next command starts one.
	const briefly, pause = "KARAPACE_IDLE_TIMEOUT=100ms karapacectl ", 300 * time.Millisecond
	start := timed("Daemon start to first answer", pause, briefly+"jobs")
	timed("Daemon start and the first `list`, which reads every record", pause, briefly+"list")

	daemon := l.serve("unix", l.dir+"/big/daemon.sock", onBus+"karapaced --idle-timeout 0")
	time.Sleep(time.Second)
	fresh := memory(daemon, "VmRSS")
	list := timed("`list`", 0, "karapacectl list")
	gc := timed("`gc --dry-run`", 0, "karapacectl gc --dry-run")

	time.Sleep(5 * time.Second)
	before := cpuTime(daemon)
	time.Sleep(10 * time.Second)
	idle, used := cpuTime(daemon)-before, memory(daemon, "VmRSS")
	row("Idle memory after start", megabytes(fresh))
	row("Idle memory after those commands", megabytes(used))
	row("Idle CPU time in 10 s", milliseconds(idle))
	if l.err != nil {
		return l.err
	}

	r.holdTime("Daemon start to first answer", start, 100*time.Millisecond)
	r.holdTime("`list` in a large store", list, 50*time.Millisecond)
	r.holdTime("`gc --dry-run` in a large store", gc, time.Second)
	r.holdMemory("Idle memory after start", fresh, 20e6)
	r.holdMemory("Idle memory after work", used, 20e6)
	r.holdTime("Idle CPU time in 10 s", idle, 0)
	return nil
}

// measureLargeTree uses copies of the tree and one file with all of them in it, which an update shifts and changes.
func (r *report) measureLargeTree(l *lab) error {
	hub, author, client := l.startHub(), l.startDaemon("author"), l.startDaemon("client")
	step := func(name, args string) {
		l.run("sync -f .")
		took := l.run("karapacectl --json --store %s >result.json", args)
		row(name, seconds(took), wireBytesIn(l.dir+"/result.json"), megabytes(memory(author, "VmHWM"))+", "+
			megabytes(memory(hub, "VmHWM"))+", "+megabytes(memory(client, "VmHWM")))
	}

	heading(fmt.Sprintf("A tree of %d copies, and a tar of them", *copies),
		"Step", "Time", "Bytes", "Peak memory so far: pusher, hub, puller")
	for version, name := range []string{"First version", "Update"} {
		l.run(`rm -rf tree; mkdir tree
			for i in $(seq %d); do
				cp -a %s tree/$i
				tar c --sort=name --mtime=@0 -C tree $i >>tree/disk.img
			done`, *copies, corpusTree(version))
		step(name+": import", "author import tree dev")
		step(name+": push", "author push dev --remote "+l.url())
		l.run("karapacectl --store author gc") // Or the author would pack its earlier version meanwhile.
		// A limit on the rate makes the hub compress, which is when it needs most memory.
		step(name+": pull", "client pull dev --limit-rate 1G --remote "+l.url())
	}
	step("The puller packs the earlier version", "client "+timersGC)
	l.run("diff -r --no-dereference tree %s", unpackedTree("client"))

	l.peak = 0
	took := l.run("karapace-hub gc --data hub")
	if l.err != nil {
		return l.err
	}
	row("`karapace-hub gc` packs both", seconds(took), "", megabytes(l.peak)+", in that command")
	r.holdMemory("Peak memory with the large tree", l.peakMemory(), memoryLimit)
	return nil
}

// wireBytesIn reads a command's own count, since another part may be using the loopback interface too.
// It is empty for a command that moves nothing.
func wireBytesIn(path string) string {
	var result dbusapi.TransferResult
	data, _ := os.ReadFile(path)
	if json.Unmarshal(data, &result) != nil || result.WireBytes == 0 {
		return ""
	}
	return megabytes(int64(result.WireBytes))
}
