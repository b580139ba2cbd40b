package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"sync"
	"time"

	"karapace.org/karapace/internal/dev/rig/netproxy"
)

var slowLink = netproxy.Shape{BitsPerSecond: 100e6, RoundTrip: 30 * time.Millisecond}

// step is one publish or fetch of one version.
type step struct {
	slow, fetch bool
	version     int
}

// figures are what was measured of one tool.
type figures struct {
	costs map[step][]cost
	bytes map[step][]int64
	peak  int64
	// disk is what three versions take, after GC.
	disk diskFigures
	// staticDelta is the size of ostree's delta from v0 to v1.
	staticDelta int64
	// updateWritten is what the update adds to a folder, and updateArchive the size of its plain archive.
	updateWritten, updateArchive int64
	// shelf keeps the web server's folder as it was after each version, for a tool that uploads nothing.
	shelf string
}

type diskFigures struct{ server, client int64 }

// chosenTools returns those that -only matches, and those that they add to.
func chosenTools() ([]tool, error) {
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}

	return slices.DeleteFunc(slices.Clone(tools), func(t tool) bool {
		needsIt := func(other tool) bool { return other.addsTo == t.name && pattern.MatchString(other.name) }
		return !pattern.MatchString(t.name) && !slices.ContainsFunc(tools, needsIt)
	}), nil
}

// compareOnLoopback leaves out of the report a tool that fails, and goes on with the others.
func (r *report) compareOnLoopback() error {
	chosen, err := chosenTools()
	for i, t := range chosen {
		r.tools[t.name] = &figures{
			costs: map[step][]cost{}, bytes: map[step][]int64{}, shelf: fmt.Sprint(r.shelves, "/", i),
		}
	}

	// The tools take turns, so that a slow spell of the machine hits them alike.
	for run := range *runs {
		for _, t := range chosen {
			if r.tools[t.name] == nil || run > 0 && t.once {
				continue
			}

			one := trial{tool: t, figures: r.tools[t.name], base: r.tools[t.addsTo], isFirst: run == 0}
			if failure := inLab(one.onLoopback); failure != nil {
				delete(r.tools, t.name)
				err = errors.Join(err, fmt.Errorf("%s: %w", t.name, failure))
			}
		}
	}
	return err
}

// compareOnSlowLink gives each tool a link of its own. They mostly wait for it, and so can run side by side.
func (r *report) compareOnSlowLink() error {
	var running sync.WaitGroup
	failures := make([]error, len(tools))

	for i, t := range tools {
		if r.tools[t.name] == nil || t.nearOnly {
			continue
		}

		running.Go(func() { failures[i] = inLab(trial{tool: t, figures: r.tools[t.name]}.onSlowLink) })
		if !*overlap {
			running.Wait()
		}
	}
	running.Wait()
	return errors.Join(failures...)
}

// trial takes one tool through the three versions.
type trial struct {
	tool    tool
	figures *figures
	// base has the figures of the tool that this one adds to.
	base *figures
	// isFirst is set for the first run on loopback, which also measures the disk and fills the shelf.
	isFirst bool
}

// route is the way from the author and the client to the server.
type route struct {
	address string
	slow    bool
	bytes   func() int64
}

func (t trial) onLoopback(l *lab) error {
	if t.tool.addsTo != "" && t.base == nil {
		return fmt.Errorf("it needs the repository of %s", t.tool.addsTo)
	}

	near := route{address: l.address, bytes: loopbackBytes}
	t.tool.start(l)
	t.tool.join(l, "client", near.address)

	for version := range versionCount() {
		t.publish(l, near, version)
		if t.isFirst && !t.tool.uploads {
			l.run("mkdir -p %s; cp -al www %[1]s/%d", t.figures.shelf, version)
		}
		t.fetch(l, near, version)
	}

	if *add && t.isFirst {
		t.measureDisk(l)
	}
	t.figures.peak = max(t.figures.peak, l.peakMemory())
	return nil
}

func (t trial) onSlowLink(l *lab) error {
	proxy, err := netproxy.Start(l.address, slowLink)
	if err != nil {
		return err
	}
	defer proxy.Close()

	bothWays := func() int64 { return proxy.Bytes(netproxy.Up) + proxy.Bytes(netproxy.Down) }
	far := route{address: proxy.Address(), slow: true, bytes: bothWays}
	t.tool.start(l)
	t.tool.join(l, "client", far.address)

	for version := range versionCount() {
		if t.tool.uploads {
			t.publish(l, far, version)
		} else {
			t.figures.takeFromShelf(l, version)
		}
		t.fetch(l, far, version)
	}
	l.run("rm -rf %s", t.figures.shelf) // The large tree needs the room.

	t.figures.peak = max(t.figures.peak, l.peakMemory())
	return nil
}

// takeFromShelf does to the web server's folder what publishing a version did. Hard links
// will do, since these tools replace a file and never write into one.
func (f *figures) takeFromShelf(l *lab, version int) { l.run("cp -alf %s/%d/. www", f.shelf, version) }

func (t trial) publish(l *lab, r route, version int) {
	s, f := step{slow: r.slow, version: version}, t.figures
	if t.base != nil {
		t.base.takeFromShelf(l, version)
	} else {
		l.run("find %s -type f -exec cat {} + >/dev/null", corpusTree(version)) // A warm cache.
	}

	isFolderUpdate := t.tool.name == throughFolder && version == 1
	var before int64
	if isFolderUpdate {
		before = l.diskUse("www")
	}

	t.record(l, r, s, t.tool.publish(version, corpusTree(version), r.address)...)

	if isFolderUpdate {
		f.updateWritten = l.diskUse("www") - before
		f.updateArchive = l.number("cd www/blobs/Object; stat -c %%s $(ls -t) | awk '$1 > 16384' | sed -n 1p")
	}
	if t.tool.name == staticDeltas && version == 1 {
		f.staticDelta = l.number("find www/deltas -type f -exec cat {} + | wc -c")
	}
	t.packEarlierVersions(l, "author")
}

func (t trial) fetch(l *lab, r route, version int) {
	script, fetched := t.tool.fetch("client", version, r.address)
	t.record(l, r, step{slow: r.slow, fetch: true, version: version}, script)
	t.packEarlierVersions(l, "client")
	l.run("diff -r --no-dereference %s %s", corpusTree(version), fetched)
}

func (t trial) record(l *lab, r route, s step, scripts ...string) {
	// Not every tool syncs what it writes. On the slow link a sync would also wait for the other rows' data.
	if !r.slow {
		scripts[len(scripts)-1] += "; sync -f ."
	}

	before := r.bytes()
	var first cost
	if t.tool.beforeUpload != "" && !s.fetch {
		first, scripts = l.measure(scripts[:len(scripts)-1]...), scripts[len(scripts)-1:]
		l.run("%s", t.tool.beforeUpload)
	}
	took := l.measure(scripts...)
	took.wall, took.cpu = took.wall+first.wall, took.cpu+first.cpu
	moved := r.bytes() - before
	if l.err != nil {
		return
	}

	if t.base != nil && !s.fetch {
		begun := medianCost(t.base.costs[s])
		took.wall, took.cpu = took.wall+begun.wall, took.cpu+begun.cpu
	}

	f := t.figures
	f.costs[s], f.bytes[s] = append(f.costs[s], took), append(f.bytes[s], moved)
	fmt.Fprintf(os.Stderr, "%s %+v: %s, %s of CPU, %s\n",
		t.tool.name, s, seconds(took.wall), seconds(took.cpu), megabytes(moved))
}

// packEarlierVersions does now what a daemon would begin a few seconds later, in the middle of another step.
func (t trial) packEarlierVersions(l *lab, store string) {
	if t.tool.isOurs && *pack {
		l.run("karapacectl --store %s %s", store, timersGC)
	}
}

func (t trial) measureDisk(l *lab) {
	t.figures.disk.client = l.diskUse("client")

	if t.tool.name == compactStores {
		// The figure counts only if the oldest version is still there. The hub is the same as with plain stores.
		l.run("karapacectl --store client rollback dev 1")
		l.requireTree("client", 0)
		return
	}

	if t.tool.name == karapace && *pack {
		l.run("karapace-hub gc --data hub")
	}
	t.figures.disk.server = l.diskUse(t.tool.serverData)
}

// versionCount is how many of the corpus's trees a trial goes through.
func versionCount() int {
	if *add {
		return 3
	}
	return 2
}
