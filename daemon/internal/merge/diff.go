package merge

import (
	"cmp"
	"slices"
)

// maxEdits is the limit on the lines that one side may add and delete. The search takes its square in memory.
const maxEdits = 2000

// hunk replaces the base's lines from start up to end.
type hunk struct {
	start, end int
	lines      []string
}

func compareHunks(a, b hunk) int { return cmp.Or(a.start-b.start, a.end-b.end) }

// lineByLine takes apart a hunk that gives one line for each that it replaces. Any other has no parts.
func (h hunk) lineByLine() (parts []hunk) {
	if h.end-h.start != len(h.lines) {
		return nil
	}
	for i := range h.lines {
		parts = append(parts, hunk{start: h.start + i, end: h.start + i + 1, lines: h.lines[i : i+1]})
	}
	return parts
}

// diff returns the fewest changes that turn base into edited, in order, or false past maxEdits.
func diff(base, edited []string) ([]hunk, bool) {
	trace, ok := search(base, edited)
	if !ok {
		return nil, false
	}

	// Walk back from the end, one added or deleted line at a time.
	var hunks []hunk
	x, y := len(base), len(edited)
	for edits := len(trace) - 1; edits > 0; edits-- {
		diagonal := trace[edits-1].origin(x - y)
		added := diagonal > x-y
		x = trace[edits-1].at(diagonal)
		y = x - diagonal

		step := hunk{start: x, end: x + 1}
		if added {
			step = hunk{start: x, end: x, lines: edited[y : y+1]}
		}

		if last := len(hunks) - 1; last >= 0 && hunks[last].start == step.end {
			hunks[last] = hunk{step.start, hunks[last].end, slices.Concat(step.lines, hunks[last].lines)}
		} else {
			hunks = append(hunks, step)
		}
	}

	slices.Reverse(hunks)
	return hunks, true
}

// frontier holds, for a number of edits d, how far into the base each of the
// diagonals -d, -d+2, ..., d gets. On diagonal k, the base is k lines ahead.
type frontier []int32

func (f frontier) at(diagonal int) int { return int(f[(diagonal+len(f)-1)/2]) }

// origin returns the diagonal from which one more edit gets furthest on the given one.
func (f frontier) origin(diagonal int) int {
	if diagonal == -len(f) || diagonal != len(f) && f.at(diagonal-1) < f.at(diagonal+1) {
		return diagonal + 1
	}
	return diagonal - 1
}

// search is Myers's greedy algorithm. It returns the frontier for each number of edits, up to the one that suffices.
func search(base, edited []string) ([]frontier, bool) {
	var trace []frontier

	for edits := 0; edits <= maxEdits; edits++ {
		next := make(frontier, 0, edits+1)

		for diagonal := -edits; diagonal <= edits; diagonal += 2 {
			x := 0
			if edits > 0 {
				from := trace[edits-1].origin(diagonal)
				x = trace[edits-1].at(from)
				if from < diagonal {
					x++
				}
			}

			y := x - diagonal
			for x < len(base) && y < len(edited) && base[x] == edited[y] {
				x, y = x+1, y+1
			}

			next = append(next, int32(x))
			if x >= len(base) && y >= len(edited) {
				return append(trace, next), true
			}
		}
		trace = append(trace, next)
	}
	return nil, false
}
