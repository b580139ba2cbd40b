package textfile

import (
	"fmt"

	"github.com/pelletier/go-toml/v2/unstable"
)

// CheckTOMLKeys refuses text with more different keys than limit. Those that each item
// of a list repeats count once. It comes before decoding, whose time grows with the
// square of that number, and leaves mistakes of syntax to the decoder.
func CheckTOMLKeys(text []byte, limit int) error {
	keys := keySet{limit: limit, numbers: map[childKey]int{}}
	table := 0

	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression() && !keys.full(); {
		switch node := parser.Expression(); node.Kind {
		case unstable.Table, unstable.ArrayTable:
			table = keys.addPath(0, node)
		case unstable.KeyValue:
			keys.addValue(keys.addPath(table, node), node.Value())
		}
	}

	if keys.full() {
		return fmt.Errorf("it has more different keys than the limit of %d", limit)
	}
	return nil
}

// keySet numbers keys from 1. The top of the file is 0.
type keySet struct {
	limit   int
	numbers map[childKey]int
}

type childKey struct {
	parent int
	name   string
}

func (s keySet) full() bool { return len(s.numbers) > s.limit }

// addPath adds each part of a dotted key, and returns the number of the last.
func (s keySet) addPath(parent int, node *unstable.Node) int {
	for parts := node.Key(); parts.Next() && !s.full(); {
		key := childKey{parent, string(parts.Node().Data)}
		if s.numbers[key] == 0 {
			s.numbers[key] = len(s.numbers) + 1
		}
		parent = s.numbers[key]
	}
	return parent
}

// addValue adds the keys of inline tables. The parser bounds how deep those go.
func (s keySet) addValue(parent int, value *unstable.Node) {
	for children := value.Children(); children.Next() && !s.full(); {
		if child := children.Node(); child.Kind == unstable.KeyValue {
			s.addValue(s.addPath(parent, child), child.Value())
		} else {
			s.addValue(parent, child)
		}
	}
}
