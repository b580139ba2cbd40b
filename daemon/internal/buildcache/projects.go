package buildcache

import (
	"os"

	"karapace.org/karapace/store"
)

func (c Cache) projectPath(name store.Name) string {
	return c.dir + "/" + projectsDir + "/" + string(name)
}

// Remember records the path of the folder that a name has just been built from.
func (c Cache) Remember(name store.Name, folder string) error {
	return replaceFile(c.projectPath(name), []byte(folder))
}

// FolderOf returns the folder that a name was last built from, or "".
func (c Cache) FolderOf(name store.Name) string {
	folder, _ := os.ReadFile(c.projectPath(name))
	return string(folder)
}

// NamesOf returns the names that were built from a folder, the latest first.
func (c Cache) NamesOf(folder string) []store.Name {
	var names []store.Name
	for _, file := range c.newestFirst(projectsDir) {
		if name, err := store.ParseName(file.Name()); err == nil && c.FolderOf(name) == folder {
			names = append(names, name)
		}
	}
	return names
}
