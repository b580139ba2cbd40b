package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/sudo"
)

// command is what to execute, as found in the finished view.
type command struct {
	path, dir string
	argv, env []string
}

// environment returns the command's variables.
func (l *launcher) environment() map[string]string {
	variables := map[string]string{
		"PATH": sudo.SystemPath, "HOME": "/root", "USER": "root", "LOGNAME": "root", "LANG": "C.UTF-8",
	}
	if l.User != "" || l.Person != nil {
		user := l.Joined.User
		variables["HOME"], variables["USER"], variables["LOGNAME"] = cmp.Or(user.Home, "/"), user.Name, user.Name
	}

	for _, setting := range l.Env {
		// The text may be a manifest's, and so anything.
		if name, value, ok := strings.Cut(setting, "="); ok && name != "" && !strings.Contains(setting, "\x00") {
			variables[name] = value
		}
	}

	return variables
}

// findCommand settles where the command starts, and what it is.
func (l *launcher) findCommand() (c command, err error) {
	c.dir = cmp.Or(l.StartDir, l.variables["HOME"])
	if isSameFile(l.StartAlias, c.dir) {
		c.dir = l.StartAlias
	}
	if !isDir(c.dir) {
		c.dir = "/"
	}
	c.dir = path.Join(c.dir, l.WorkDir)
	if path.IsAbs(l.WorkDir) {
		c.dir = l.WorkDir
	}
	if !isDir(c.dir) {
		return c, errors.New("the environment has no folder " + c.dir + "; check --workdir")
	}

	shell := l.findShell(c.dir)
	if l.Person != nil {
		l.Person.Shell = cmp.Or(shell, "/bin/sh")
		l.variables["SHELL"] = l.Person.Shell
	}

	c.argv = l.Command
	if len(c.argv) == 0 {
		if shell == "" {
			const noShell = "the environment has neither /bin/bash nor /bin/sh; name a command after --"
			return c, &startError{statusNotFound, noShell}
		}
		c.argv = []string{shell}
	}
	if c.path, err = lookPath(c.argv[0], l.variables["PATH"], c.dir); err != nil {
		return c, err
	}
	if isBareScript(c.path) {
		c.path, c.argv = "/bin/sh", append([]string{"/bin/sh", c.path}, c.argv[1:]...)
	}

	l.variables["PWD"] = c.dir
	for _, name := range slices.Sorted(maps.Keys(l.variables)) {
		c.env = append(c.env, name+"="+l.variables[name])
	}

	return c, nil
}

func (l *launcher) findShell(dir string) string {
	// The host's shell may be in another folder here.
	wanted := l.variables["SHELL"]
	for _, shell := range []string{wanted, path.Base(wanted), "/bin/bash", "/bin/sh"} {
		if found, err := lookPath(shell, l.variables["PATH"], dir); err == nil {
			return found
		}
	}

	return ""
}

func isDir(name string) bool {
	info, err := os.Stat(name)
	return path.IsAbs(name) && err == nil && info.IsDir()
}

// lookPath fails as a shell does for a program that is missing or cannot be run.
func lookPath(program, searchPath, dir string) (string, error) {
	folders := strings.Split(searchPath, ":")
	if strings.Contains(program, "/") {
		folders = []string{""}
	}

	failure := &startError{statusNotFound, fmt.Sprintf("%s: command not found in the environment", program)}
	for _, folder := range folders {
		candidate := program
		if folder != "" {
			candidate = folder + "/" + program
		}
		if !path.IsAbs(candidate) {
			candidate = dir + "/" + candidate
		}

		info, err := os.Stat(candidate)
		switch {
		case err != nil || program == "":
		case info.Mode().IsRegular() && info.Mode()&0o111 != 0:
			return candidate, nil
		case folder == "" || info.Size() > 0: // An empty file on PATH is another command's mount point.
			failure = &startError{statusNotExecutable, fmt.Sprintf("%s is not an executable file", program)}
		}
	}

	return "", failure
}

// isBareScript recognises text with no #! line, which execvp would give to the shell.
func isBareScript(name string) bool {
	file, err := os.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()

	head, _ := io.ReadAll(io.LimitReader(file, 80))

	return !strings.HasPrefix(string(head), "#!") && !slices.Contains(head, 0)
}
