package pkgstate

import (
	"context"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
)

// alternativesFolders hold one record for each group: Debian's, and that of Fedora and openSUSE.
var alternativesFolders = []string{"/var/lib/dpkg/alternatives", "/var/lib/alternatives"}

const linksFolder = "/etc/alternatives/"

// group is a set of programs of which one has a common name, such as /usr/bin/editor.
type group struct {
	manual bool
	link   string
	// followers are the further links that change with it, such as the manual's.
	followers []follower
	choices   []choice
}

type follower struct{ name, link string }

// choice has a target for each follower, which may be "".
type choice struct {
	path, priority string
	targets        []string
}

// parseGroup reads the mode and the link, the followers up to an empty line, and the choices up to another.
func parseGroup(text string) (g group) {
	lines := strings.Split(text, "\n")
	if len(lines) < 2 {
		return g
	}
	g.manual, g.link, lines = lines[0] == "manual", lines[1], lines[2:]

	for ; len(lines) >= 2 && lines[0] != ""; lines = lines[2:] {
		g.followers = append(g.followers, follower{name: lines[0], link: lines[1]})
	}

	size := 2 + len(g.followers)
	for lines = lines[min(1, len(lines)):]; len(lines) >= size && lines[0] != ""; lines = lines[size:] {
		// Fedora's may be "@FAMILY@PRIORITY SERVICE".
		priority, _, _ := strings.Cut(lines[1][strings.LastIndexByte(lines[1], '@')+1:], " ")
		g.choices = append(g.choices, choice{path: lines[0], priority: priority, targets: lines[2:size]})
	}
	return g
}

// find returns a choice with no path if the group lacks it.
func (g group) find(program string) choice {
	if i := slices.IndexFunc(g.choices, func(c choice) bool { return c.path == program }); i >= 0 {
		return g.choices[i]
	}
	return choice{}
}

func (s *State) surveyAlternatives() error {
	for _, dir := range alternativesFolders {
		for _, name := range filetree.Names(s.before.Get(dir), s.after.Get(dir)) {
			record := dir + "/" + name
			same, err := filetree.SameContent(s.before.Get(record), s.after.Get(record))
			if err != nil {
				return err
			}
			isManual := parseGroup(s.reader.Text(s.after, record)).manual
			if !same || isManual && chosen(s.before, name) != chosen(s.after, name) {
				s.alternatives = append(s.alternatives, record)
			}
		}
	}
	return nil
}

func chosen(tree *filetree.Tree, name string) string {
	if link := tree.Get(linksFolder + name); link != nil {
		return link.Target
	}
	return ""
}

// coversAlternative reports the record of a changed group, and the links that update-alternatives makes for it.
func (s *State) coversAlternative(name string) bool {
	isLink := func(tree *filetree.Tree) bool {
		node := tree.Get(name)
		return node != nil && node.Kind == filetree.Symlink && strings.HasPrefix(node.Target+"\n"+name, linksFolder)
	}
	if !strings.HasPrefix(name, linksFolder) && !isLink(s.after) && (s.after.Get(name) != nil || !isLink(s.before)) {
		return slices.Contains(s.alternatives, name)
	}

	return slices.ContainsFunc(s.alternatives, func(record string) bool {
		return slices.ContainsFunc([]*filetree.Tree{s.before, s.after}, func(tree *filetree.Tree) bool {
			g := parseGroup(s.reader.Text(tree, record))
			return slices.ContainsFunc(append(g.followers, follower{path.Base(record), g.link}), func(f follower) bool {
				return name == linksFolder+f.name || name == tree.Locate(f.link)
			})
		})
	})
}

// chooseAlternatives does for each group what the packages' scripts have not done again by themselves.
func (s *State) chooseAlternatives(ctx context.Context, sys packages.System) error {
	for _, record := range s.alternatives {
		text, err := sys.ReadFile(record)
		if err != nil {
			return err
		}

		for _, words := range s.alternativeCommands(sys, record, parseGroup(text)) {
			command := packages.Command{Args: append([]string{"update-alternatives"}, words...)}
			if err := s.try(ctx, sys, "the alternative "+path.Base(record), command); err != nil {
				return err
			}
		}
	}
	return s.reader.Err
}

func (s *State) alternativeCommands(sys packages.System, record string, now group) (commands [][]string) {
	name := path.Base(record)
	old, mine := parseGroup(s.reader.Text(s.before, record)), parseGroup(s.reader.Text(s.after, record))
	exists := func(program string) bool {
		_, host := sys.Locate(program)
		return host != ""
	}

	for _, c := range old.choices {
		if mine.find(c.path).path == "" && now.find(c.path).path != "" {
			commands = append(commands, []string{"--remove", name, c.path})
		}
	}
	for _, c := range mine.choices {
		before, present := old.find(c.path), now.find(c.path)
		if c.priority == before.priority || present.priority != before.priority || !exists(c.path) {
			continue
		}

		words := []string{"--install", mine.link, name, c.path, c.priority}
		for i, f := range mine.followers {
			if c.targets[i] != "" {
				words = append(words, "--slave", f.link, f.name, c.targets[i])
			}
		}
		commands = append(commands, words)
	}

	switch target := chosen(s.after, name); {
	case !mine.manual && old.manual && mine.link != "":
		commands = append(commands, []string{"--auto", name})
	case !mine.manual || old.manual && target == chosen(s.before, name):
	case exists(target):
		commands = append(commands, []string{"--set", name, target})
	default:
		s.cannotCarry("your choice of %s as %s, because the new version does not have it", target, name)
	}
	return commands
}
