package main

import (
	"fmt"
	"slices"
	"strings"
)

func (r results) printTables() {
	r.printSteps("Loopback", false)
	if wanted("link") {
		r.printSteps("100 Mbit/s, 30 ms round trip", true)
	}

	r.printCPU()
	if *add {
		r.printDisk()
	}
	if r[karapace] != nil {
		r.printRatios()
	}
	if r[throughFolder] != nil && r[casync] != nil {
		r.printFolderRatios()
	}
}

func (r results) printDisk() {
	heading("Disk for three versions, after GC", "", "Server", "Client")
	for _, t := range tools {
		if f := r[t.name]; f != nil {
			row(t.name, megabytes(f.serverDisk), megabytes(f.clientDisk))
		}
	}
}

// stepNames are the columns of a table of steps.
func stepNames() []string {
	names := []string{"", "Publish", "Fetch", "Update: publish", "Update: fetch", "Add: publish", "Add: fetch"}
	return names[:1+2*versionCount()]
}

func (r results) printCPU() {
	heading("CPU time on loopback, of client and server together", stepNames()...)
	for _, t := range tools {
		f := r[t.name]
		if f == nil {
			continue
		}

		cells := []string{t.name}
		for version := range versionCount() {
			for _, fetch := range []bool{false, true} {
				cells = append(cells, fmt.Sprintf("%.2f s", median(f.cpu[step{false, fetch, version}]).Seconds()))
			}
		}
		row(cells...)
	}
}

func (r results) printSteps(title string, slow bool) {
	heading(title, append(stepNames(), "Peak memory")...)
	for _, t := range tools {
		f := r[t.name]
		if f == nil {
			continue
		}
		cells := []string{t.name}
		for version := range versionCount() {
			cells = append(cells, f.cell(step{slow, false, version}, t.uploads), f.cell(step{slow, true, version}, true))
		}
		row(append(cells, megabytes(f.peak))...)
	}
}

func (f *figures) cell(s step, withBytes bool) string {
	if len(f.times[s]) == 0 {
		return ""
	}
	cell := fmt.Sprintf("%.2f s", seconds(f, s))
	if withBytes {
		cell += ", " + megabytes(median(f.bytes[s]))
	}
	return cell
}

func seconds(f *figures, s step) float64   { return median(f.times[s]).Seconds() }
func wireBytes(f *figures, s step) float64 { return float64(median(f.bytes[s])) }

// The steps that the targets name.
var (
	updatePublish = step{version: 1}
	updateFetch   = step{fetch: true, version: 1}
)

func (r results) printRatios() {
	heading("Against the targets", "Measure", "Ratio", "Target", "To")
	for _, measure := range []struct {
		name   string
		value  func(*figures, step) float64
		step   step
		target float64
	}{
		{"Publish time, loopback", seconds, step{}, 0.5},
		{"Fetch time, loopback", seconds, step{fetch: true}, 0.5},
		{"Update publish time, loopback", seconds, updatePublish, 1},
		{"Update fetch time, loopback", seconds, updateFetch, 1},
		{"Fetch bytes, 100 Mbit/s", wireBytes, step{slow: true, fetch: true}, 0.95},
		{"Add bytes, 100 Mbit/s", wireBytes, step{slow: true, fetch: true, version: 2}, 0.95},
	} {
		value := func(name string) float64 { return measure.value(r[name], measure.step) }
		best := r.bestPeer(value)
		if best != "" {
			ratioRow(measure.name, value(karapace), value(best), measure.target, best)
		}
	}

	// ostree's pull fetches loose objects beside the delta, which it need not. The delta's own size is the one to beat.
	if ostree := r[staticDeltas]; ostree != nil {
		peer := "ostree's static delta, " + megabytes(ostree.staticDelta)
		ratioRow("Update bytes, up", wireBytes(r[karapace], updatePublish), float64(ostree.staticDelta), 0.5, peer)
		ratioRow("Update bytes, down", wireBytes(r[karapace], updateFetch), float64(ostree.staticDelta), 0.5, peer)
	}
	if r[throughOCI] != nil && r[containerTools] != nil {
		ratioRow("Update bytes from a registry",
			wireBytes(r[throughOCI], updateFetch), wireBytes(r[containerTools], updateFetch), 0.1, "skopeo")
	}
}

func (r results) printFolderRatios() {
	ours, peer := r[throughFolder], r[casync]

	heading("A folder, against the targets", "Measure", "Ratio", "Target", "To")
	ratioRow("Publish time", seconds(ours, step{}), seconds(peer, step{}), 0.6, casync)
	ratioRow("Update publish time", seconds(ours, updatePublish), seconds(peer, updatePublish), 0.8, casync)
	ratioRow("Bytes written for the update",
		float64(ours.updateWritten), float64(ours.updateArchive), 1.05, "its archive")
}

// bestPeer names the peer with the lowest value, or returns "" if none was measured.
func (r results) bestPeer(value func(name string) float64) (best string) {
	for _, t := range tools {
		if !t.isOurs && r[t.name] != nil && (best == "" || value(t.name) < value(best)) {
			best = t.name
		}
	}
	return best
}

// ratioRow prints nothing if the other figure was not measured.
func ratioRow(name string, ours, theirs, target float64, to string) {
	if theirs == 0 {
		return
	}
	row(name, fmt.Sprintf("%.2f", ours/theirs), verdict(ours/theirs, target), to)
}

func verdict(ratio, target float64) string {
	if ratio > target {
		return fmt.Sprint(target, ", missed")
	}
	return fmt.Sprint(target)
}

func median[T ~int64 | float64](values []T) T {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func megabytes(n int64) string { return fmt.Sprintf("%.1f MB", float64(n)/1e6) }

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func heading(title string, cells ...string) {
	fmt.Printf("\n### %s\n\n", title)
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}
