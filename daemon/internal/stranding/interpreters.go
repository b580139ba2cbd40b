package stranding

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

const venvMarker = "pyvenv.cfg"

var (
	venvHome    = regexp.MustCompile(`(?m)^home\s*=\s*(.*?)\s*$`)
	venvVersion = regexp.MustCompile(`(?m)^version(?:_info)?\s*=\s*(\d+\.\d+)`)
)

func (c *checker) checkVirtualEnvironments(markers []marker) {
	for _, m := range markers {
		if m.name != venvMarker {
			continue
		}

		// Its link may come to lead to another Python, which finds none of its packages.
		link := m.dir + "/bin/python"
		python, worked := c.Old.Resolve(link)
		now, works := c.New.Resolve(link)
		broken := worked && (!works || path.Base(now) != path.Base(python))

		// That tells nothing of one in a volume, or of one with a copy of the program.
		home, version := venvHome.FindStringSubmatch(m.text), venvVersion.FindStringSubmatch(m.text)
		if !broken && home != nil && version != nil {
			python = path.Join(home[1], "python"+version[1])
			broken = c.goes(python)
		}

		if broken {
			c.add(Interpreter, m.dir,
				"list its packages with `"+link+" -m pip freeze` before you update, and make it again afterwards",
				"the virtual environment %s needs %s, which it would no longer find", m.dir, python)
		}
	}
}

// moduleFolders hold packages for one release of an interpreter. The last group of a pattern is that release.
var moduleFolders = []struct {
	language string
	pattern  *regexp.Regexp
	// signs exist while that release is installed. It takes the place of the star.
	signs []string
}{
	{
		"Python",
		regexp.MustCompile(`^(?:/usr(?:/local)?|.*/\.local)/lib(?:64)?/python(\d\.\d+)/(?:site|dist)-packages/`),
		[]string{"/usr/bin/python*", "/usr/local/bin/python*"},
	},
	{
		"Ruby", regexp.MustCompile(`^.*?/(?:gems|ruby)/(\d\.\d+\.0)/gems/`),
		[]string{"/usr/lib/ruby/*", "/usr/lib64/ruby/*", "/usr/local/lib/ruby/*"},
	},
	{
		"Perl", regexp.MustCompile(`^/usr/local/.*?/perl/(5\.\d+\.\d+)/`),
		[]string{"/usr/bin/perl*", "/usr/local/bin/perl*"},
	},
}

func (c *checker) checkModules() {
	seen := map[string]bool{}
	for _, name := range c.Work {
		for _, kind := range moduleFolders {
			if !strings.Contains(name, strings.ToLower(kind.language)) && !strings.Contains(name, "/gems/") {
				continue // It spares nearly all files the pattern.
			}
			match := kind.pattern.FindStringSubmatch(name)
			if match == nil || seen[match[0]] {
				continue
			}
			seen[match[0]] = true

			var signs []string
			for _, sign := range kind.signs {
				signs = append(signs, strings.Replace(sign, "*", match[1], 1))
			}
			if dir := path.Clean(match[0]); c.goes(signs...) {
				c.add(Interpreter, dir, "note which they are before you update, and install them again afterwards",
					"your packages in %s are for %s %s, which would be gone", dir, kind.language, match[1])
			}
		}
	}
}

var pythonProgram = regexp.MustCompile(`^python3\.\d+$`)

// LostPythons returns the releases of Python that only the old tree has, such as python3.11. Virtual
// environments in the folders that the host shares may need them, and Check cannot see those.
func LostPythons(old, now *filetree.Tree) (lost []string) {
	for _, dir := range []string{"/usr/bin", "/usr/local/bin"} {
		for _, name := range filetree.Names(old.Get(dir)) {
			if pythonProgram.MatchString(name) && now.Follow(dir+"/"+name) == nil && !slices.Contains(lost, name) {
				lost = append(lost, name)
			}
		}
	}
	return lost
}
