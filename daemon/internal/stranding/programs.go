package stranding

import (
	"debug/elf"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// libraryFolders are where the dynamic linker looks by itself.
var libraryFolders = []string{
	"/lib", "/lib64", "/lib/*-linux-*", "/usr/lib", "/usr/lib64", "/usr/lib/*-linux-*", "/usr/local/lib",
	"/usr/local/lib64",
}

func libraries(tree *filetree.Tree) map[string]bool {
	names := map[string]bool{}
	for _, dir := range libraryFolders {
		for _, name := range tree.Glob(dir + "/*.so*") {
			names[path.Base(name)] = true
		}
	}
	return names
}

// checkPrograms finds the user's own programs whose library or interpreter goes.
func (c *checker) checkPrograms() {
	lost, kept := libraries(c.Old), libraries(c.New)
	maps.DeleteFunc(lost, func(name string, _ bool) bool { return kept[name] })

	needLibrary, needInterpreter := map[string][]string{}, map[string][]string{}
	for _, name := range c.Work {
		node := c.Old.Get(name)
		if !node.IsRegular() || node.Mode&0o111 == 0 && path.Ext(name) != ".so" || c.isReported(name) {
			continue
		}

		first := start(node)
		if interpreter := interpreterOf(first); interpreter != "" && c.goes(onPath(interpreter)...) {
			needInterpreter[interpreter] = append(needInterpreter[interpreter], name)
		}
		if len(lost) > 0 && strings.HasPrefix(first, elf.ELFMAG) {
			for _, library := range neededBy(node) {
				if lost[library] {
					needLibrary[library] = append(needLibrary[library], name)
				}
			}
		}
	}

	const message = "%s would be gone, and is needed by %s"
	for interpreter, scripts := range needInterpreter {
		c.add(Interpreter, interpreter, "install it again afterwards, or change the first line", message, interpreter,
			some(scripts))
	}
	for library, programs := range needLibrary {
		c.add(Library, library, "build or download that again afterwards", message, library, some(programs))
	}
}

// isReported reports a file in a folder that is stranded as a whole.
func (c *checker) isReported(name string) bool {
	return slices.ContainsFunc(c.items, func(item Item) bool { return strings.HasPrefix(name, item.Subject+"/") })
}

func some(names []string) string {
	if len(names) == 1 {
		return "your " + names[0]
	}
	return fmt.Sprintf("your %s and %d more", names[0], len(names)-1)
}

// interpreterOf reads a script's first line, and looks past env.
func interpreterOf(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	rest, isScript := strings.CutPrefix(line, "#!")

	for _, word := range strings.Fields(rest) {
		if isScript && path.Base(word) != "env" && !strings.HasPrefix(word, "-") {
			return word
		}
	}
	return ""
}

func onPath(program string) []string {
	if path.IsAbs(program) {
		return []string{program}
	}
	return []string{"/usr/local/bin/" + program, "/usr/bin/" + program, "/bin/" + program}
}

// neededBy returns nothing for a file that only begins like a program.
func neededBy(node *filetree.Node) []string {
	program, err := elf.NewFile(node.Content)
	if err != nil {
		return nil
	}
	needed, _ := program.ImportedLibraries()
	return needed
}
