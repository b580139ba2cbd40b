package main

import (
	"fmt"
	"os"
	"regexp"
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
	times, cpu map[step][]time.Duration
	bytes      map[step][]int64
	peak       int64
	// The disk that three versions take, after GC.
	serverDisk, clientDisk int64
	// staticDelta is the size of ostree's delta from v0 to v1.
	staticDelta int64
	// updateWritten is what the update adds to a folder, and updateArchive the size of its plain archive.
	updateWritten, updateArchive int64
}

// results has the figures of the tools that were measured, by name.
type results map[string]*figures

func (r results) compareTools() error {
	chosen, err := regexp.Compile(*only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	// The tools take turns, so that a slow spell of the machine hits them alike.
	for run := range *runs {
		for _, t := range tools {
			if !chosen.MatchString(t.name) || run > 0 && t.once {
				continue
			}
			if run == 0 {
				r[t.name] = &figures{
					times: map[step][]time.Duration{}, cpu: map[step][]time.Duration{}, bytes: map[step][]int64{},
				}
			}
			if err := r[t.name].measure(t, run == 0 && wanted("link")); err != nil {
				return err
			}
		}
	}
	r.printTables()
	return nil
}

func (f *figures) measure(t tool, withSlowLink bool) error {
	trials := []trial{{figures: f, tool: t, slowFetch: withSlowLink && !t.uploads}}
	if withSlowLink && t.uploads {
		// A tool that uploads needs a fresh server to publish to over the slow link.
		trials = append(trials, trial{figures: f, tool: t, slowPublish: true, slowFetch: true})
	}
	for _, one := range trials {
		if err := inLab(one.run); err != nil {
			return err
		}
	}
	return nil
}

// trial takes one tool through the three versions.
type trial struct {
	figures                *figures
	tool                   tool
	slowPublish, slowFetch bool
}

// route is the way from one client to the server.
type route struct {
	client, address string
	slow            bool
	bytes           func() int64
}

func (t trial) run(l *lab) error {
	proxy, err := netproxy.Start(serverAddress, slowLink)
	if err != nil {
		return err
	}
	defer proxy.Close()
	near := route{"near", serverAddress, false, loopbackBytes}
	far := route{"far", proxy.Address(), true, func() int64 { return proxy.Bytes(netproxy.Up) + proxy.Bytes(netproxy.Down) }}

	publisher, fetchers := near, []route{near}
	if t.slowPublish {
		publisher, fetchers = far, nil
	}
	if t.slowFetch {
		fetchers = append(fetchers, far)
	}
	t.tool.start(l)
	for _, r := range fetchers {
		t.tool.join(l, r.client, r.address)
	}

	for version := range versionCount() {
		tree := fmt.Sprintf("%s/v%d", *corpus, version)
		l.run("tar c -C %s . | cat >/dev/null", tree) // A warm cache.
		var before int64
		if t.tool.name == throughFolder {
			before = l.diskUse("www")
		}
		t.record(l, publisher, step{publisher.slow, false, version}, t.tool.publish(version, tree, publisher.address))
		if t.tool.name == throughFolder && version == 1 {
			l.run("cd www/blobs/Object; stat -c %%s $(ls -t | sed -n 1p) >../../../size")
			t.figures.updateWritten, t.figures.updateArchive = l.diskUse("www")-before, numberAfter(l.dir+"/size", "")
		}
		t.packOlderVersions(l, "author")
		if t.tool.name == staticDeltas && version == 1 {
			l.run("find www/deltas -type f -exec cat {} + | wc -c >size")
			t.figures.staticDelta = numberAfter(l.dir+"/size", "")
		}
		for _, r := range fetchers {
			script, fetched := t.tool.fetch(r.client, version, r.address)
			t.record(l, r, step{r.slow, true, version}, script)
			t.packOlderVersions(l, r.client)
			l.run("diff -r --no-dereference %s %s", tree, fetched)
		}
	}

	if *add && t.figures.serverDisk == 0 {
		t.measureDisk(l, near.client)
	}
	t.figures.peak = max(t.figures.peak, l.peakMemory())
	return nil
}

func (t trial) record(l *lab, r route, s step, script string) {
	before := r.bytes()
	took := l.measure(script)
	moved := r.bytes() - before

	f := t.figures
	f.times[s] = append(f.times[s], took.wall)
	f.cpu[s] = append(f.cpu[s], took.cpu)
	f.bytes[s] = append(f.bytes[s], moved)
	fmt.Fprintf(os.Stderr, "%s %+v: %.2f s, %.2f s of CPU, %s\n",
		t.tool.name, s, took.wall.Seconds(), took.cpu.Seconds(), megabytes(moved))
}

// packOlderVersions does now what a daemon would begin a few seconds later, in the middle of another step.
func (t trial) packOlderVersions(l *lab, store string) {
	if t.tool.isOurs && *pack {
		l.run("karapacectl --store %s %s", store, timersGC)
	}
}

func (t trial) measureDisk(l *lab, client string) {
	if t.tool.name == karapace && *pack {
		l.run("karapace-hub gc --data hub")
	}
	t.figures.serverDisk, t.figures.clientDisk = l.diskUse(t.tool.serverData), l.diskUse(client)
}

// versionCount is how many of the corpus's trees a trial goes through.
func versionCount() int {
	if *add {
		return 3
	}
	return 2
}
