// Package merge combines two edits of one file: the user's and a new version's,
// each made to the same older content.
//
// It owns the rules for text, for lists, for files of records, and for the account
// files in /etc. It works on bytes in memory, and never writes conflict marks into
// a result: where both sides cannot stand, the merge is refused or the user's side wins.
package merge

import (
	"bytes"
	"slices"
	"strings"
)

// MaxSize is the limit on each side of a merge, in bytes.
const MaxSize = 4 << 20

const byteOrderMark = "\xef\xbb\xbf"

// style is how an editor saved a text, as opposed to what the text says.
type style struct {
	marked, crlf, unterminated bool
}

// parse returns a text's lines without their ends. It returns false for what is not text.
func parse(data []byte) (lines []string, s style, ok bool) {
	if len(data) > MaxSize || bytes.IndexByte(data, 0) >= 0 {
		return nil, s, false
	}

	text, marked := strings.CutPrefix(string(data), byteOrderMark)
	s.marked = marked
	if text == "" {
		return nil, s, true
	}

	end := "\n"
	if breaks := strings.Count(text, "\n"); breaks > 0 && breaks == strings.Count(text, "\r\n") {
		s.crlf, end = true, "\r\n"
	}
	text, terminated := strings.CutSuffix(text, end)
	s.unterminated = !terminated

	return strings.Split(text, end), s, true
}

func (s style) format(lines []string) []byte {
	end := "\n"
	if s.crlf {
		end = "\r\n"
	}

	text := strings.Join(lines, end)
	if len(lines) > 0 && !s.unterminated {
		text += end
	}
	if s.marked {
		text = byteOrderMark + text
	}
	return []byte(text)
}

// Value merges something that has no parts. Where both changed it, the user's stands.
func Value[T comparable](base, mine, theirs T) T {
	if mine == base {
		return theirs
	}
	return mine
}

// byLines merges three texts with a rule for their lines. The style merges by
// itself, so a file that was saved with other line ends is no conflict.
func byLines(base, mine, theirs []byte, rule func(base, mine, theirs []string) ([]string, bool)) ([]byte, bool) {
	baseLines, baseStyle, baseOK := parse(base)
	myLines, myStyle, myOK := parse(mine)
	theirLines, theirStyle, theirOK := parse(theirs)
	if !baseOK || !myOK || !theirOK {
		return nil, false
	}

	lines, ok := rule(baseLines, myLines, theirLines)
	if !ok {
		return nil, false
	}

	merged := style{
		marked:       Value(baseStyle.marked, myStyle.marked, theirStyle.marked),
		crlf:         Value(baseStyle.crlf, myStyle.crlf, theirStyle.crlf),
		unterminated: Value(baseStyle.unterminated, myStyle.unterminated, theirStyle.unterminated),
	}
	return merged.format(lines), true
}

// Text merges line by line. It returns false if a side is not text or is too
// large, or if both changed the same lines, or added different ones at one place.
func Text(base, mine, theirs []byte) ([]byte, bool) { return byLines(base, mine, theirs, mergeLines) }

func mergeLines(base, mine, theirs []string) ([]string, bool) {
	myHunks, myOK := diff(base, mine)
	theirHunks, theirOK := diff(base, theirs)
	if !myOK || !theirOK {
		return nil, false
	}

	return applyHunks(base, slices.Concat(myHunks, theirHunks))
}

// TextKeepingMine is Text, but where the sides collide, that place stays as the user has it.
func TextKeepingMine(base, mine, theirs []byte) ([]byte, bool) {
	return byLines(base, mine, theirs, func(base, mine, theirs []string) ([]string, bool) {
		myHunks, myOK := diff(base, mine)
		theirHunks, theirOK := diff(base, theirs)
		if !myOK || !theirOK {
			return nil, false
		}

		contested := func(their hunk) bool {
			return slices.ContainsFunc(myHunks, func(my hunk) bool {
				if compareHunks(my, their) > 0 {
					return collide(their, my)
				}
				return collide(my, their)
			})
		}

		hunks := slices.Clone(myHunks)
		for _, their := range theirHunks {
			if contested(their) {
				hunks = append(hunks, slices.DeleteFunc(their.lineByLine(), contested)...)
			} else {
				hunks = append(hunks, their)
			}
		}
		return applyHunks(base, hunks)
	})
}

// applyHunks returns false if two of them collide.
func applyHunks(base []string, hunks []hunk) ([]string, bool) {
	slices.SortStableFunc(hunks, compareHunks)
	hunks = slices.CompactFunc(hunks, func(a, b hunk) bool {
		return compareHunks(a, b) == 0 && slices.Equal(a.lines, b.lines)
	})

	var merged []string
	done := 0
	for i, h := range hunks {
		if i > 0 && collide(hunks[i-1], h) {
			return nil, false
		}
		merged = append(append(merged, base[done:h.start]...), h.lines...)
		done = h.end
	}
	return append(merged, base[done:]...), true
}

// collide reports whether two hunks, the first not after the second, cannot both be applied.
func collide(first, second hunk) bool {
	if second.start < first.end || compareHunks(first, second) == 0 {
		return true
	}

	// Neighbours that bring the same line have most likely made one change, which must not be made twice.
	shared := func(line string) bool { return strings.TrimSpace(line) != "" && slices.Contains(first.lines, line) }
	return second.start == first.end && slices.ContainsFunc(second.lines, shared)
}

// List merges a file whose lines are a set, such as /etc/shells.
func List(base, mine, theirs []byte) ([]byte, bool) {
	return byLines(base, mine, theirs, func(base, mine, theirs []string) ([]string, bool) {
		return mergeSets(base, mine, theirs), true
	})
}

// mergeSets returns theirs without what the user took out, and with what the user put in.
func mergeSets(base, mine, theirs []string) []string {
	inBase, inMine, inTheirs := setOf(base), setOf(mine), setOf(theirs)

	merged := slices.DeleteFunc(slices.Clone(theirs), func(item string) bool { return inBase[item] && !inMine[item] })
	for _, item := range mine {
		if !inBase[item] && !inTheirs[item] {
			merged = append(merged, item)
		}
	}
	return merged
}

func setOf(items []string) map[string]bool {
	set := make(map[string]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}
