package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// report collects the figures that are printed at the end, because they come from more than one part.
type report struct {
	// tools has the figures of those that were measured, by name.
	tools        map[string]*figures
	tenVersions  diskFigures
	smallServers []smallServer
	// targets are the rows of the last table.
	targets [][]string
	// shelves is the folder of each tool's shelf.
	shelves string
}

func (r *report) print() {
	if len(r.tools) > 0 {
		r.printSteps("On loopback", false)
		r.printCPU()
	}
	if len(r.tools) > 0 && wanted("link") {
		r.printSteps("At 100 Mbit/s with a 30 ms round trip", true)
	}
	if r.tools[karapace] != nil && r.tools[compactStores] != nil {
		r.printCompactStore()
	}
	r.printDisk()
	r.printTargets()
}

// steps are the columns of a table of steps, and stepNames their headings.
func steps(slow bool) (all []step) {
	for version := range versionCount() {
		all = append(all, step{slow: slow, version: version}, step{slow: slow, fetch: true, version: version})
	}
	return all
}

func stepNames() []string {
	names := []string{"", "Publish", "Fetch", "Update: publish", "Update: fetch", "Add: publish", "Add: fetch"}
	return names[:1+2*versionCount()]
}

func (r *report) printSteps(title string, slow bool) {
	columns := stepNames()
	if !slow {
		columns = append(columns, "Peak memory")
	}
	heading(title, columns...)

	for _, t := range tools {
		f := r.tools[t.name]
		if f == nil || slow && t.nearOnly {
			continue
		}

		cells := []string{t.name}
		for _, s := range steps(slow) {
			cells = append(cells, f.cell(s, s.fetch || t.uploads))
		}
		if !slow {
			cells = append(cells, megabytes(r.peak(t)))
		}
		row(cells...)
	}
}

// peak includes that of the publish which a tool adds to.
func (r *report) peak(t tool) int64 {
	if base := r.tools[t.addsTo]; base != nil {
		return max(r.tools[t.name].peak, base.peak)
	}
	return r.tools[t.name].peak
}

func (f *figures) cell(s step, withBytes bool) string {
	if len(f.costs[s]) == 0 {
		return ""
	}
	cell := seconds(medianCost(f.costs[s]).wall)
	if withBytes {
		cell += ", " + megabytes(median(f.bytes[s]))
	}
	return cell
}

func (r *report) printCPU() {
	heading("CPU time on loopback, of client and server together", stepNames()...)
	for _, t := range tools {
		f := r.tools[t.name]
		if f == nil {
			continue
		}

		cells := []string{t.name}
		for _, s := range steps(false) {
			cells = append(cells, seconds(medianCost(f.costs[s]).cpu))
		}
		row(cells...)
	}
}

// printCompactStore shows the import and the push of each publish apart.
func (r *report) printCompactStore() {
	heading("A compact store beside a plain one",
		"", "Import", "Push", "Pull", "Update: import", "Update: push", "Update: pull")
	for _, kind := range [][2]string{{"Plain", karapace}, {"Compact", compactStores}} {
		cells := []string{kind[0]}
		for _, s := range steps(false)[:4] {
			took := medianCost(r.tools[kind[1]].costs[s])
			if !s.fetch {
				cells = append(cells, seconds(took.wall-took.last))
			}
			cells = append(cells, seconds(took.last))
		}
		row(cells...)
	}
}

func (r *report) printDisk() {
	var rows [][]string
	add := func(name string, three, ten diskFigures) {
		if three != (diskFigures{}) || ten != (diskFigures{}) {
			cells := []string{name, disk(three.server), disk(three.client), disk(ten.server), disk(ten.client)}
			rows = append(rows, cells)
		}
	}

	add(karapace, r.diskOf(karapace), r.tenVersions)
	for _, server := range r.smallServers {
		add("Karapace, "+server.name, diskFigures{server: server.disk}, diskFigures{})
	}
	for _, t := range tools {
		if t.name != karapace {
			add(t.name, r.diskOf(t.name), diskFigures{})
		}
	}

	table("Disk, after GC", rows,
		"", "Three versions: server", "Three versions: client", "Ten versions: server", "Ten versions: client")
}

// diskOf is zero for a tool that was not measured.
func (r *report) diskOf(name string) diskFigures {
	if f := r.tools[name]; f != nil {
		return f.disk
	}
	return diskFigures{}
}

func median[T ~int64 | float64](values []T) T {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// medianCost takes the median of each field by itself.
func medianCost(costs []cost) cost {
	var wall, cpu, last []time.Duration
	for _, one := range costs {
		wall, cpu, last = append(wall, one.wall), append(cpu, one.cpu), append(last, one.last)
	}
	return cost{wall: median(wall), cpu: median(cpu), last: median(last)}
}

func seconds(d time.Duration) string      { return fmt.Sprintf("%.2f s", d.Seconds()) }
func milliseconds(d time.Duration) string { return fmt.Sprintf("%d ms", d.Milliseconds()) }
func megabytes(n int64) string            { return humanize.FormatFloat("#,###.#", float64(n)/1e6) + " MB" }

// disk is empty for what was not measured.
func disk(n int64) string {
	if n == 0 {
		return ""
	}
	return humanize.Comma((n+5e5)/1e6) + " MB"
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func heading(title string, cells ...string) {
	fmt.Printf("\n### %s\n\n", title)
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

// table prints nothing if there are no rows.
func table(title string, rows [][]string, columns ...string) {
	if len(rows) > 0 {
		heading(title, columns...)
	}
	for _, cells := range rows {
		row(cells...)
	}
}
