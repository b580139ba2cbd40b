package manifest

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/pelletier/go-toml/v2/unstable"
)

// location names a key by the keys and list positions that lead to it.
type location string

func (l location) child(key string) location { return l + "\x00" + location(key) }

// maxLocatedDepth is deeper than any valid key. What lies deeper is reported at the line of its parent.
const maxLocatedDepth = 4

// locator finds the line on which each key first appears. The decoder tells that only of its own errors.
type locator struct {
	lineStarts []int
	lines      map[location]int
}

// locate takes text that has been decoded without error.
func locate(text []byte) map[location]int {
	l := locator{lines: map[location]int{}}
	offset := 0
	for line := range bytes.Lines(text) {
		l.lineStarts = append(l.lineStarts, offset)
		offset += len(line)
	}

	var parser unstable.Parser
	var current location
	entries := map[location]int{}

	for parser.Reset(text); parser.NextExpression(); {
		switch node := parser.Expression(); node.Kind {
		case unstable.Table:
			current, _ = l.key("", node)
		case unstable.ArrayTable:
			list, line := l.key("", node)
			current = list.child(strconv.Itoa(entries[list]))
			entries[list]++
			l.lines[current] = line
		case unstable.KeyValue:
			l.keyValue(current, node, 0)
		}
	}
	return l.lines
}

// key records each part of a dotted key, and returns the whole with its line.
func (l *locator) key(at location, node *unstable.Node) (location, int) {
	line := 0
	for parts, depth := node.Key(), 0; parts.Next() && depth < maxLocatedDepth; depth++ {
		part := parts.Node()
		line, _ = slices.BinarySearch(l.lineStarts, int(part.Raw.Offset)+1)

		at = at.child(string(part.Data[:min(len(part.Data), 256)]))
		if l.lines[at] == 0 {
			l.lines[at] = line
		}
	}
	return at, line
}

func (l *locator) keyValue(at location, node *unstable.Node, depth int) (line int) {
	at, line = l.key(at, node)
	l.value(at, node.Value(), depth+1)
	return line
}

func (l *locator) value(at location, node *unstable.Node, depth int) {
	if depth > maxLocatedDepth {
		return
	}

	for children, i := node.Children(), 0; children.Next(); i++ {
		switch child := children.Node(); {
		case node.Kind == unstable.Array:
			l.value(at.child(strconv.Itoa(i)), child, depth+1)
		case child.Kind == unstable.KeyValue:
			if line := l.keyValue(at, child, depth); l.lines[at] == 0 {
				l.lines[at] = line
			}
		}
	}
}
