package sandbox

import (
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// maxLinks is the kernel's limit on the links in one path.
const maxLinks = 40

// trace follows the links in an absolute path, whose end may be missing. way has the real path of each step.
func trace(name string) (resolved string, way []string, err error) {
	resolved = "/"
	for links, todo := 0, strings.Split(name, "/"); len(todo) > 0; {
		next := path.Join(resolved, todo[0])
		todo, way = todo[1:], append(way, next)
		target, err := os.Readlink(next)
		if err != nil {
			resolved = next
			continue
		}

		links++
		if links > maxLinks {
			return "", nil, unix.ELOOP
		}
		todo = append(strings.Split(target, "/"), todo...)
		if path.IsAbs(target) {
			resolved = "/"
		}
	}

	return resolved, way, nil
}

func resolve(name string) (string, error) {
	resolved, _, err := trace(name)
	return resolved, err
}

// LinksOnTheWay returns where the links lie through which an absolute path leads.
func LinksOnTheWay(name string) []string {
	_, way, _ := trace(name)

	return slices.DeleteFunc(way, func(step string) bool {
		_, err := os.Readlink(step)
		return err != nil
	})
}
