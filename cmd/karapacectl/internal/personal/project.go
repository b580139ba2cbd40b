package personal

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox"
)

// ProjectBinds starts a command of Apply's in the current directory, and returns what must be shared for that.
// Outside the home that is the whole repository, so that git works. An error says why it may not be shared.
func ProjectBinds(spec *sandbox.Spec) (binds []sandbox.Bind, err error) {
	current, err := spec.CurrentDirectory()
	if err != nil {
		return nil, err
	}

	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	sharesHome := slices.ContainsFunc(spec.Binds, func(bind sandbox.Bind) bool { return bind.Host == home })
	homeWith := func(path string) int {
		return slices.IndexFunc(spec.Binds, func(bind sandbox.Bind) bool {
			return bind.Path == spec.Person.Home && sandbox.IsWithin(path, bind.Host)
		})
	}

	top := sandbox.Bind{Host: ProjectOf(current.Host)}
	switch i := homeWith(current.Host); {
	case i >= 0:
		spec.StartDir = spec.Binds[i].Path + current.Host[len(spec.Binds[i].Host):]
	case sandbox.IsWithin(home, current.Host) && !sharesHome:
		return nil, errors.New("the current directory is not shared, because your home folder would be too")
	default:
		top.Path = spellingOf(top.Host, current.Path)
		spec.StartDir, binds = top.Path+current.Host[len(top.Host):], append(binds, top)
	}
	spec.StartAlias = current.Path

	if main, found := mainRepository(top.Host); found && homeWith(main.Host) < 0 && mayShare(spec, main.Host, home) {
		binds = append(binds, main)
	}

	return binds, nil
}

func mayShare(spec *sandbox.Spec, folder, home string) bool {
	return !sandbox.IsWithin(home, folder) && !sandbox.IsSystemFolder(folder) && spec.CheckVisible(folder) == nil
}

// ProjectOf returns the top of the git working tree that a real folder is in, or else that folder.
// A repository that has the home in it, as one of dotfiles does, is no project.
func ProjectOf(folder string) string {
	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	for dir := folder; !sandbox.IsWithin(home, dir) && !sandbox.IsSystemFolder(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
			return dir
		}
	}

	return folder
}

// spellingOf returns the part of the user's path that leads to a real folder, or else that folder.
func spellingOf(real, path string) string {
	for ; path != "/"; path = filepath.Dir(path) {
		if resolved, _ := filepath.EvalSymlinks(path); resolved == real {
			return path
		}
	}

	return real
}

// mainRepository finds the .git folder to which a linked worktree belongs. An environment
// can write the worktree's files, so they count only if that folder names the worktree in turn.
func mainRepository(top string) (sandbox.Bind, bool) {
	record := readPath(top+"/.git", "gitdir: ")
	main, err := sandbox.NewBind(filepath.Dir(filepath.Dir(record)), "")
	if record == "" || err != nil {
		return main, false
	}

	record = filepath.Join(main.Host, "worktrees", filepath.Base(record))
	real, _ := filepath.EvalSymlinks(record)
	back, _ := filepath.EvalSymlinks(readPath(record+"/gitdir", ""))

	return main, real == record && back == top+"/.git" && !sandbox.IsWithin(record, top)
}

// readPath returns the absolute form of the path that a small file of git's holds after a prefix, or "".
func readPath(name, prefix string) string {
	if onHost(name) == "" {
		return ""
	}
	file, err := os.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer file.Close()

	text, _ := io.ReadAll(io.LimitReader(file, unix.PathMax))
	path, found := strings.CutPrefix(strings.TrimSpace(string(text)), prefix)
	switch {
	case !found || path == "":
		return ""
	case filepath.IsAbs(path):
		return filepath.Clean(path)
	}

	return filepath.Join(filepath.Dir(name), path)
}
