// Package exclude decides what a step that copies leaves out.
//
// Patterns are those of .dockerignore: the last one that matches a path or a folder above it
// decides, "!" makes an exception, and "**" stands for any folders. One thing differs: a bare
// name counts at any depth, though as an exception it does not reach into a folder that is left out.
package exclude

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

// List is a step's patterns, in their order.
type List []pattern

type pattern struct {
	// parts are patterns of path.Match, one for each name of a path.
	parts           []string
	bare, exception bool
}

const anyFolders = "**"

// Parse reads patterns, which are paths from the manifest's folder or bare names.
func Parse(texts []string) (List, error) {
	var list List
	for _, text := range texts {
		name, exception := strings.CutPrefix(text, "!")
		isPath := strings.Contains(strings.TrimSuffix(name, "/"), "/") || name == anyFolders
		p := pattern{exception: exception, bare: !isPath}
		p.parts = strings.Split(path.Clean("/" + name)[1:], "/")

		for _, part := range p.parts {
			if _, err := path.Match(part, ""); err != nil || text == "!" {
				return nil, fmt.Errorf("%.80q is not a pattern", text)
			}
		}
		list = append(list, p)
	}
	return list, nil
}

// Place is a path on a walk down from a source.
type Place struct {
	list  List
	names []string
	// decided counts the patterns up to the last that matched here or above.
	decided int
}

// Source starts a walk. What a step names is copied whatever the patterns say, so only exceptions count up to there.
func (l List) Source(source string) Place {
	place := Place{list: l}
	for name := range strings.SplitSeq(source, "/") {
		if name != "." {
			place = place.step(name, func(p pattern) bool { return p.exception })
		}
	}
	return place
}

// Child returns an entry of a folder.
func (at Place) Child(name string) Place {
	return at.step(name, func(p pattern) bool { return !p.exception || !p.bare || !at.Excluded() })
}

func (at Place) step(name string, counts func(pattern) bool) Place {
	child := Place{list: at.list, names: append(slices.Clip(at.names), name), decided: at.decided}
	for i := at.decided; i < len(at.list); i++ {
		if p := at.list[i]; counts(p) && p.matches(child.names) {
			child.decided = i + 1
		}
	}
	return child
}

// Excluded reports whether the path is left out.
func (at Place) Excluded() bool { return at.decided > 0 && !at.list[at.decided-1].exception }

// MayHaveExceptions reports whether a folder that is left out has to be looked into all the same.
func (at Place) MayHaveExceptions() bool {
	return slices.ContainsFunc(at.list[at.decided:], func(p pattern) bool {
		return p.exception && !p.bare && slices.Contains(p.progress(at.names)[:len(p.parts)], true)
	})
}

func (p pattern) matches(names []string) bool {
	if p.bare {
		names = names[len(names)-1:]
	}
	return p.progress(names)[len(p.parts)]
}

// progress tells for each count of leading parts whether those can stand for the whole path.
func (p pattern) progress(names []string) []bool {
	reached := make([]bool, len(p.parts)+1)
	reached[0] = true

	for i := 0; ; i++ {
		// "**" may stand for no folder, except at the end: a/** is what is in a.
		for j, part := range p.parts[:len(p.parts)-1] {
			reached[j+1] = reached[j+1] || reached[j] && part == anyFolders
		}
		if i == len(names) {
			return reached
		}

		next := make([]bool, len(reached))
		for j, part := range p.parts {
			if matched, _ := path.Match(part, names[i]); reached[j] && matched { // Parse has checked the pattern.
				next[j+1], next[j] = true, next[j] || part == anyFolders
			}
		}
		reached = next
	}
}
