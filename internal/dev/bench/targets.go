package main

import (
	"fmt"
	"time"
)

// memoryLimit is for any one process of ours, whatever the size of the tree.
const memoryLimit = 128e6

// A gauge reads one number from what was measured of a tool, or 0 if that was not measured.
type gauge func(*figures) float64

func timeOf(s step) gauge {
	return func(f *figures) float64 { return medianCost(f.costs[s]).wall.Seconds() }
}

// pushTimeOf leaves out the import.
func pushTimeOf(s step) gauge {
	return func(f *figures) float64 { return medianCost(f.costs[s]).last.Seconds() }
}

func bytesOf(s step) gauge { return func(f *figures) float64 { return float64(median(f.bytes[s])) } }

func clientDisk(f *figures) float64 { return float64(f.disk.client) }

// The steps that the targets name.
var (
	firstPublish  = step{}
	firstFetch    = step{fetch: true}
	updatePublish = step{version: 1}
	updateFetch   = step{fetch: true, version: 1}
	slowFetch     = step{slow: true, fetch: true}
	slowAdd       = step{slow: true, fetch: true, version: 2}
)

// bestPeer stands for whichever peer has the lowest figure.
const bestPeer = ""

// comparisons hold one tool's figure against the same figure of another.
var comparisons = []struct {
	name     string
	gauge    gauge
	ours, to string
	target   float64
}{
	{"Publish time", timeOf(firstPublish), karapace, bestPeer, 0.5},
	{"Fetch time", timeOf(firstFetch), karapace, bestPeer, 0.5},
	{"Update publish time", timeOf(updatePublish), karapace, bestPeer, 1},
	{"Update fetch time", timeOf(updateFetch), karapace, bestPeer, 1},
	{"Fetch bytes, 100 Mbit/s", bytesOf(slowFetch), karapace, bestPeer, 0.95},
	{"Add bytes, 100 Mbit/s", bytesOf(slowAdd), karapace, bestPeer, 0.95},
	{"Update bytes from a registry", bytesOf(updateFetch), throughOCI, containerTools, 0.1},

	{"A folder: publish time", timeOf(firstPublish), throughFolder, casync, 0.6},
	{"A folder: update publish time", timeOf(updatePublish), throughFolder, casync, 0.8},
	// A hub compresses for this link at the level that release 0.2.0 used for a folder.
	{"A folder: fetch bytes, 100 Mbit/s", bytesOf(slowFetch), throughFolder, karapace, 1.15},

	{"A compact store: three versions", clientDisk, compactStores, plainOstree, 1},
	{"A compact store: pull time", timeOf(firstFetch), compactStores, karapace, 1.2},
	{"A compact store: update time", timeOf(updateFetch), compactStores, karapace, 1.2},
	{"A compact store: push time", pushTimeOf(firstPublish), compactStores, karapace, 1.2},
	{"A compact store: the update's push time", pushTimeOf(updatePublish), compactStores, karapace, 1.2},
}

func (r *report) printTargets() {
	for _, c := range comparisons {
		to := c.to
		if to == bestPeer {
			to = r.lowestPeer(c.gauge)
		}
		r.holdRatio(c.name, r.read(c.ours, c.gauge), r.read(to, c.gauge), c.target, to)
	}

	// ostree's pull fetches loose objects beside the delta, which it need not. The delta's own size is the one to beat.
	if ostree := r.tools[staticDeltas]; ostree != nil {
		size, to := float64(ostree.staticDelta), "ostree's static delta, "+megabytes(ostree.staticDelta)
		r.holdRatio("Update bytes, up", r.read(karapace, bytesOf(updatePublish)), size, 0.5, to)
		r.holdRatio("Update bytes, down", r.read(karapace, bytesOf(updateFetch)), size, 0.5, to)
	}
	if f := r.tools[throughFolder]; f != nil {
		r.holdRatio("A folder: bytes written for the update",
			float64(f.updateWritten), float64(f.updateArchive), 1.05, "Its plain archive")
	}
	for _, server := range r.smallServers {
		r.holdRatio("Three versions in "+server.name,
			float64(server.disk), float64(r.diskOf(plainOstree).server), 1, "ostree's server")
	}
	for _, t := range tools {
		if t.isOurs && r.tools[t.name] != nil {
			r.holdMemory("Peak memory: "+t.name, r.peak(t), memoryLimit)
		}
	}

	table("Against the targets", r.targets, "Measure", "Figure", "Target", "To")
}

func (r *report) read(name string, g gauge) float64 {
	if f := r.tools[name]; f != nil {
		return g(f)
	}
	return 0
}

// lowestPeer returns "" if no peer was measured.
func (r *report) lowestPeer(g gauge) (lowest string) {
	for _, t := range tools {
		if value := r.read(t.name, g); !t.isOurs && value > 0 && (lowest == "" || value < r.read(lowest, g)) {
			lowest = t.name
		}
	}
	return lowest
}

// holdRatio adds no row unless both figures were measured.
func (r *report) holdRatio(name string, ours, theirs, target float64, to string) {
	if ours > 0 && theirs > 0 {
		r.hold(name, fmt.Sprintf("%.2f", ours/theirs), fmt.Sprint(target), ours/theirs <= target, to)
	}
}

func (r *report) holdMemory(name string, used, limit int64) {
	r.hold(name, megabytes(used), megabytes(limit), used <= limit, "")
}

func (r *report) holdTime(name string, took, limit time.Duration) {
	r.hold(name, milliseconds(took), milliseconds(limit), took.Milliseconds() <= limit.Milliseconds(), "")
}

func (r *report) hold(name, figure, target string, isMet bool, to string) {
	if !isMet {
		target += ", missed"
	}
	r.targets = append(r.targets, []string{name, figure, target, to})
}
