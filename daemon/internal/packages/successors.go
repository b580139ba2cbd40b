package packages

import (
	"context"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
)

// heirs are the packages that provide a name, and those that say that they replace it.
type heirs struct{ providers, replacers []string }

// successor returns "" rather than choose among several, such as the servers that provide mail-transport-agent.
func (h heirs) successor() string {
	both := slices.DeleteFunc(slices.Clone(h.providers), func(name string) bool {
		return !slices.Contains(h.replacers, name)
	})
	for _, names := range [][]string{both, h.providers, h.replacers} {
		slices.Sort(names)
		if names = slices.Compact(names); len(names) == 1 {
			return names[0]
		} else if len(names) > 1 {
			break
		}
	}
	return ""
}

func (m *manager) Successors(ctx context.Context, sys System, keys []string) (map[string]string, error) {
	if err := checkRequests(keys); err != nil || len(keys) == 0 {
		return nil, err
	}
	if err := m.Refresh(ctx, sys); err != nil {
		return nil, err
	}

	ask := func(words ...string) (string, error) { return sys.Ask(ctx, m.command(words, nil)) }
	find := map[inventory.Manager]func(asker, string) (heirs, error){
		inventory.Apt: aptHeirs, inventory.Dnf: m.dnfHeirs, inventory.Zypper: m.zypperHeirs,
		inventory.Pacman: pacmanHeirs,
	}[m.name]

	successors := map[string]string{}
	for _, key := range keys {
		name, arch := cutArchitecture(key)
		found, err := find(ask, name)
		if err != nil {
			return nil, err
		}
		if successor := found.successor(); successor != "" && successor != name {
			successors[key] = successor + arch
		}
	}
	return successors, DropCaches(m, sys)
}

// cutArchitecture parts a key into the name and the suffix of a foreign architecture.
func cutArchitecture(key string) (name, suffix string) {
	if i := strings.LastIndexAny(key, ":."); i >= 0 && (key[i] == ':' || key[i:] == ".i686" || key[i:] == ".i586") {
		return key[:i], key[i:]
	}
	return key, ""
}

// asker returns what a command prints.
type asker func(words ...string) (string, error)

func aptHeirs(ask asker, name string) (found heirs, err error) {
	// Without that option, apt takes an unknown name with a dot or a plus for a regular expression.
	output, err := ask("apt-cache", "-o", "APT::Cmd::Pattern-Only=true", "showpkg", name)

	// between returns the package that begins each line of a section.
	between := func(heading, next string) (names []string) {
		_, section, _ := strings.Cut(output, heading)
		section, _, _ = strings.Cut(section, next)
		for line := range strings.Lines(section) {
			words := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" ,:\n", r) })
			if len(words) > 0 {
				names = append(names, words[0])
			}
		}
		return names
	}

	// That list has relations of every kind. A provider is in it if it replaces or breaks the package.
	if found.providers = between("Reverse Provides:", "\nPackage:"); len(found.providers) > 0 {
		found.replacers = between("Reverse Depends:", "\nDependencies:")
	}
	return found, err
}

func (m *manager) dnfHeirs(ask asker, name string) (heirs, error) {
	return m.searchHeirs(ask, "--whatprovides="+name, "--whatobsoletes="+name)
}

func (m *manager) zypperHeirs(ask asker, name string) (heirs, error) {
	return m.searchHeirs(ask, "--provides", "--obsoletes", name)
}

// searchHeirs adds each of two options in turn to the command that lists offers.
func (m *manager) searchHeirs(ask asker, provides, replaces string, rest ...string) (found heirs, err error) {
	for option, names := range map[string]*[]string{provides: &found.providers, replaces: &found.replacers} {
		output, err := ask(m.listOffers(append([]string{option}, rest...))...)
		if err != nil {
			return heirs{}, err
		}
		for line := range strings.Lines(output) {
			if name, _ := m.parseOffer(strings.TrimSpace(line)); name != "" {
				*names = append(*names, name)
			}
		}
	}
	return found, nil
}

func pacmanHeirs(ask asker, name string) (found heirs, err error) {
	output, err := ask("pacman", "-Si")

	current := ""
	for line := range strings.Lines(output) {
		label, value, _ := strings.Cut(line, ":")
		lists := slices.ContainsFunc(strings.Fields(value), func(word string) bool {
			return word[:strings.IndexAny(word+"=", "=<>")] == name
		})

		switch label = strings.TrimSpace(label); {
		case label == "Name":
			current = strings.TrimSpace(value)
		case label == "Provides" && lists:
			found.providers = append(found.providers, current)
		case label == "Replaces" && lists:
			found.replacers = append(found.replacers, current)
		}
	}
	return found, err
}
