// Package personal works out what of the host makes an environment the user's
// own: their home, settings, agents and desktop. Each is a Part that can be
// turned off. It only looks at the host and fills in a sandbox.Spec, and it
// keeps the user's lasting choices.
package personal

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

// Part is one thing that `enter` gives.
type Part string

// The parts.
const (
	Home     Part = "home"
	SSHAgent Part = "ssh-agent"
	GPGAgent Part = "gpg-agent"
	X11      Part = "x11"
	Wayland  Part = "wayland"
	Sound    Part = "sound"
	GPU      Part = "gpu"
	Network  Part = "network"
	Proxy    Part = "proxy"
	Locale   Part = "locale"
	TimeZone Part = "timezone"
	Shell    Part = "shell"
	Prompt   Part = "prompt"
	Sudo     Part = "sudo"

	Open         Part = "open"
	Certificates Part = "certificates"
	Host         Part = "host"
	Containers   Part = "containers"
	// Binds are those that were remembered. To turn it off for good is to forget them.
	Binds Part = "binds"
)

var (
	// firstParts are those of release 0.2.0.
	firstParts = []Part{
		Home, SSHAgent, GPGAgent, X11, Wayland, Sound, GPU, Network, Proxy, Locale, TimeZone, Shell, Prompt, Sudo,
	}
	// waysOut give an environment all that the user has. Each is off until it is asked for by its own name.
	waysOut  = []Part{Host, Containers}
	allParts = slices.Concat(firstParts, []Part{Open, Certificates, Binds}, waysOut)
)

// groups are words for several parts.
var groups = map[string][]Part{"agents": {SSHAgent, GPGAgent}, "display": {X11, Wayland}, "all": allParts}

// PartNames lists the words that ParseParts takes.
func PartNames() string {
	var names []string
	for _, part := range allParts {
		names = append(names, string(part))
	}

	return strings.Join(names, ", ") + ", agents, display or all"
}

// ParseParts reads words, each of which may be a list with commas.
func ParseParts(lists []string) (parts []Part, err error) {
	for _, list := range lists {
		for word := range strings.SplitSeq(list, ",") {
			name := strings.ToLower(strings.TrimSpace(word))
			switch {
			case groups[name] != nil:
				parts = append(parts, groups[name]...)
			case slices.Contains(allParts, Part(name)):
				parts = append(parts, Part(name))
			default:
				return nil, fmt.Errorf("there is no part %q; choose from %s", word, PartNames())
			}
		}
	}

	return parts, nil
}

// Choices are how an `enter` differs from the default, in which all but the ways out are on.
type Choices struct {
	// Parts has those that were turned on or off.
	Parts map[Part]bool
	// Home is a folder to have as the home, in place of the user's.
	Home string
	// Binds are the lasting ones.
	Binds []sandbox.Bind
}

// NewChoices reads the words for what to turn off and on. On wins, so that "all" can have exceptions.
func NewChoices(without, with []string) (Choices, error) {
	choices := Choices{Parts: map[Part]bool{}}
	for i, words := range [][]string{without, with} {
		parts, err := ParseParts(words)
		if err != nil {
			return Choices{}, err
		}
		for _, part := range parts {
			if on := i == 1; !on || !slices.Contains(waysOut, part) || names(words, part) {
				choices.Parts[part] = on
			}
		}
	}

	return choices, nil
}

// names reports whether a part is in the lists itself, and not only through a group.
func names(lists []string, part Part) bool {
	return slices.ContainsFunc(strings.Split(strings.Join(lists, ","), ","), func(word string) bool {
		return strings.EqualFold(strings.TrimSpace(word), string(part))
	})
}

// Then returns these choices with later ones over them.
func (c Choices) Then(later Choices) Choices {
	merged := Choices{Parts: map[Part]bool{}, Home: c.Home}
	maps.Copy(merged.Parts, c.Parts)
	maps.Copy(merged.Parts, later.Parts)

	// Any word on the home replaces an earlier folder.
	if _, chosen := later.Parts[Home]; chosen || later.Home != "" {
		merged.Home = later.Home
	}

	// A later bind replaces one at the same place.
	for _, bind := range c.Binds {
		isReplaced := slices.ContainsFunc(later.Binds, func(b sandbox.Bind) bool { return b.Path == bind.Path })
		if later.Has(Binds) && !isReplaced {
			merged.Binds = append(merged.Binds, bind)
		}
	}
	merged.Binds = append(merged.Binds, later.Binds...)

	return merged
}

// Has reports whether a part is on. The user's home is off if they gave another.
func (c Choices) Has(part Part) bool {
	on, chosen := c.Parts[part]
	switch {
	case part == Home && c.Home != "":
		return false
	case chosen:
		return on
	case part == Open:
		return c.Has(Network) // An address can carry anything out.
	}

	return !slices.Contains(waysOut, part)
}

// key is the same for choices that give the same parts.
func (c Choices) key() string {
	return fmt.Sprintf("%q %q", slices.DeleteFunc(slices.Clone(allParts), func(part Part) bool {
		return part == Binds || !c.Has(part)
	}), c.Home)
}

// words lists the parts that were turned on, or off.
func (c Choices) words(on bool) (words []string) {
	for _, part := range allParts {
		if value, chosen := c.Parts[part]; chosen && value == on && part != Binds {
			words = append(words, string(part))
		}
	}

	return words
}
