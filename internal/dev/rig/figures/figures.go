// Package figures collects what a benchmark measures of us and of a peer, and prints the medians as Markdown.
package figures

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Table has a row for each measure, in the order in which they were added.
type Table struct {
	// Peer heads the other side's column.
	Peer string
	rows []*Row
}

// Row is one measure. It needs no samples of the peer.
type Row struct {
	measure, unit, target string
	Ours, Peer            Samples
}

// Samples are the values of all rounds.
type Samples []float64

// Row adds a row. unit follows each value, and target is text.
func (t *Table) Row(measure, unit, target string) *Row {
	row := &Row{measure: measure, unit: unit, target: target}
	t.rows = append(t.rows, row)

	return row
}

// Add adds a value.
func (s *Samples) Add(value float64) { *s = append(*s, value) }

// Time adds how long something takes, in milliseconds.
func (s *Samples) Time(work func()) {
	began := time.Now()
	work()
	s.Add(time.Since(began).Seconds() * 1000)
}

func (s Samples) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

func (s Samples) cell(unit string) string {
	switch {
	case len(s) == 0:
		return ""
	case s.median() < 30:
		return fmt.Sprintf("%.1f %s", s.median(), unit)
	}

	return fmt.Sprintf("%.0f %s", s.median(), unit)
}

// String returns the table, with an empty line before and after it.
func (t *Table) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "\n| Median | Karapace | %s | Ratio | Target |\n|---|---|---|---|---|\n", t.Peer)
	for _, row := range t.rows {
		var ratio string
		if len(row.Ours) > 0 && len(row.Peer) > 0 && row.Peer.median() > 0 {
			ratio = fmt.Sprintf("%.3g", row.Ours.median()/row.Peer.median())
		}
		fmt.Fprintf(&text, "| %s | %s | %s | %s | %s |\n",
			row.measure, row.Ours.cell(row.unit), row.Peer.cell(row.unit), ratio, row.target)
	}

	return text.String() + "\n"
}
