package main

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/internal/dev/rig/netproxy"
)

var slowLink = netproxy.Shape{BitsPerSecond: 100e6, RoundTrip: 30 * time.Millisecond}

// step is one publish or fetch of one version.
type step struct {
	slow, fetch bool
	version     int
}

type figures struct {
	times map[step][]time.Duration
	bytes map[step][]int64
	peak  int64
}

func compareTools() error {
	var measured []tool
	results := map[string]*figures{}
	for _, t := range tools {
		if strings.Contains(t.name, *only) {
			measured, results[t.name] = append(measured, t), &figures{times: map[step][]time.Duration{}, bytes: map[step][]int64{}}
		}
	}
	// The tools take turns, so that a slow spell of the machine hits them alike.
	for run := range *runs {
		for _, t := range measured {
			if run > 0 && t.once {
				continue
			}
			slow := run == 0 && wanted("link")
			// A tool that uploads needs a fresh server to publish to over the slow link.
			err := results[t.name].trial(t, false, slow && !t.uploads)
			if err == nil && slow && t.uploads {
				err = results[t.name].trial(t, true, true)
			}
			if err != nil {
				return err
			}
		}
	}
	printTables(measured, results)
	return nil
}

// trial takes one tool through the three versions.
func (f *figures) trial(t tool, slowPublish, slowFetch bool) error {
	l := newLab()
	proxy, err := netproxy.Start(serverAddress, slowLink)
	if err != nil {
		return err
	}
	defer proxy.Close()
	address := map[bool]string{false: serverAddress, true: proxy.Address()}
	clients := map[bool]string{}
	if !slowPublish {
		clients[false] = "near"
	}
	if slowFetch {
		clients[true] = "far"
	}
	t.start(l)
	for slow, client := range clients {
		t.join(l, client, address[slow])
	}
	record := func(s step, script string) {
		counter := loopbackBytes
		if s.slow {
			counter = func() int64 { return proxy.Bytes(netproxy.Up) + proxy.Bytes(netproxy.Down) }
		}
		syscall.Sync() // Nobody pays for what the step before left unwritten.
		before := counter()
		took := l.run("%s", script)
		f.times[s], f.bytes[s] = append(f.times[s], took), append(f.bytes[s], counter()-before)
		fmt.Fprintf(os.Stderr, "%s %+v: %.2f s, %s\n", t.name, s, took.Seconds(), megabytes(counter()-before))
	}
	for version := range 3 {
		tree := fmt.Sprintf("%s/v%d", *corpus, version)
		l.run("tar c -C %s . | cat >/dev/null", tree) // A warm cache.
		record(step{slowPublish, false, version}, t.publish(version, tree, address[slowPublish]))
		for _, slow := range []bool{false, true} {
			if client, ok := clients[slow]; ok {
				script, fetched := t.fetch(client, version, address[slow])
				record(step{slow, true, version}, script)
				l.run("diff -r --no-dereference %s %s", tree, fetched)
			}
		}
	}
	f.peak = max(f.peak, l.peakMemory())
	return l.close()
}

func printTables(measured []tool, results map[string]*figures) {
	for _, slow := range []bool{false, true} {
		if slow && !wanted("link") {
			continue
		}
		title := map[bool]string{false: "Loopback", true: "100 Mbit/s, 30 ms round trip"}[slow]
		heading(title, "", "Publish", "Fetch", "Update: publish", "Update: fetch", "Add: publish", "Add: fetch", "Peak memory")
		for _, t := range measured {
			f, cells := results[t.name], []string{t.name}
			for i := range 6 {
				s, cell := step{slow, i%2 == 1, i / 2}, ""
				if len(f.times[s]) > 0 {
					cell = fmt.Sprintf("%.2f s", median(f.times[s]).Seconds())
				}
				if s.fetch || t.uploads {
					cell += ", " + megabytes(median(f.bytes[s]))
				}
				cells = append(cells, cell)
			}
			row(append(cells, megabytes(f.peak))...)
		}
	}
	if len(measured) < 2 || measured[0].name != tools[0].name {
		return
	}
	heading("Ratios to the best peer", "Measure", "Ratio", "Target", "Best peer")
	seconds := func(f *figures, s step) float64 { return median(f.times[s]).Seconds() }
	bytes := func(f *figures, s step) float64 { return float64(median(f.bytes[s])) }
	for _, m := range []struct {
		name         string
		value        func(*figures, step) float64
		ours, theirs step
		target       float64
	}{
		{"Publish time, loopback", seconds, step{}, step{}, 0.5},
		{"Fetch time, loopback", seconds, step{fetch: true}, step{fetch: true}, 0.5},
		{"Update publish time, loopback", seconds, step{version: 1}, step{version: 1}, 1},
		{"Update fetch time, loopback", seconds, step{false, true, 1}, step{false, true, 1}, 1},
		// The best peers upload nothing, so our upload is held against their download.
		{"Update bytes, up", bytes, step{version: 1}, step{false, true, 1}, 0.5},
		{"Update bytes, down", bytes, step{false, true, 1}, step{false, true, 1}, 0.5},
		{"Fetch bytes, 100 Mbit/s", bytes, step{true, true, 0}, step{true, true, 0}, 0.95},
		{"Add bytes, 100 Mbit/s", bytes, step{true, true, 2}, step{true, true, 2}, 0.95},
	} {
		best := measured[1].name
		for _, t := range measured[2:] {
			if m.value(results[t.name], m.theirs) < m.value(results[best], m.theirs) {
				best = t.name
			}
		}
		if theirs := m.value(results[best], m.theirs); theirs > 0 {
			ratio := m.value(results[tools[0].name], m.ours) / theirs
			row(m.name, fmt.Sprintf("%.2f", ratio), fmt.Sprint(m.target, map[bool]string{true: ", missed"}[ratio > m.target]), best)
		}
	}
}
