package buildcache

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/store"
)

// Project says which folder a name was built from.
type Project struct {
	Name   store.Name
	Folder string
	// ID is what the name pointed at after the build, by which it can be found after a rename.
	ID store.EnvID
}

func (c Cache) projectPath(name store.Name) string {
	return c.dir + "/" + projectsDir + "/" + string(name)
}

// Remember records a build. The file's time stays that of the name's first build from this folder.
func (c Cache) Remember(project Project) error {
	path := c.projectPath(project.Name)
	old, found := c.readProject(project.Name)
	if old == project {
		return nil
	}
	before, statErr := os.Stat(path)

	if err := replaceFile(path, fmt.Appendf(nil, "%s\n%s", project.ID, project.Folder)); err != nil {
		return err
	}
	if found && statErr == nil && old.Folder == project.Folder {
		return os.Chtimes(path, time.Time{}, before.ModTime())
	}
	return nil
}

func (c Cache) readProject(name store.Name) (Project, bool) {
	content, _ := os.ReadFile(c.projectPath(name)) // What cannot be read has no id.
	digits, folder, _ := strings.Cut(string(content), "\n")

	id, err := store.ParseEnvID(digits)
	return Project{Name: name, Folder: folder, ID: id}, err == nil
}

// Projects returns all that have been recorded, oldest first. Their names may no longer be in use.
func (c Cache) Projects() []Project {
	var projects []Project
	for _, file := range slices.Backward(c.newestFirst(projectsDir)) {
		name, err := store.ParseName(file.Name())
		if err != nil {
			continue
		}
		if project, found := c.readProject(name); found {
			projects = append(projects, project)
		}
	}
	return projects
}
