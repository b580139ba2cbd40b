// Package shellenv stands for the environment that a user ran a command in.
//
// The daemon outlives the shells that call it, so its own variables are not the
// ones that the user means. Code that works on a user's behalf takes an Env, and
// never calls os.Getenv or exec.Command for such a setting.
package shellenv

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Env is a set of variables and a working directory. The zero value is this process's own.
type Env struct {
	variables []string
	directory string
}

// Own returns this process's environment.
func Own() Env { return Env{} }

// New returns the environment with these NAME=VALUE pairs. With nil, it is this process's.
func New(variables []string, directory string) Env { return Env{variables, directory} }

// Variables returns what New was given.
func (e Env) Variables() []string { return e.variables }

// Directory returns what New was given.
func (e Env) Directory() string { return e.directory }

// Get returns a variable's value, or "".
func (e Env) Get(name string) string {
	if e.variables == nil {
		return os.Getenv(name)
	}
	for _, variable := range slices.Backward(e.variables) {
		if value, found := strings.CutPrefix(variable, name+"="); found {
			return value
		}
	}
	return ""
}

// Path returns a variable that names a file, as a path that this process can open, or "".
func (e Env) Path(name string) string {
	if value := e.Get(name); value != "" {
		return e.resolve(value)
	}
	return ""
}

func (e Env) resolve(path string) string {
	if filepath.IsAbs(path) || e.directory == "" {
		return path
	}
	return e.directory + "/" + path
}

// Command prepares a program on the environment's PATH to run with its variables.
// It fails with exec.ErrNotFound if there is none.
func (e Env) Command(ctx context.Context, program string, args ...string) (*exec.Cmd, error) {
	for _, dir := range filepath.SplitList(e.Get("PATH")) {
		// As in os/exec, a program is never taken from wherever the user happens to be.
		if !filepath.IsAbs(dir) {
			continue
		}
		path, err := exec.LookPath(filepath.Join(dir, program))
		if err != nil {
			continue
		}

		command := exec.CommandContext(ctx, path, args...)
		command.Env = e.variables
		// An agent that the program starts may keep its output open for ever.
		command.WaitDelay = time.Second
		if info, err := os.Stat(e.directory); err == nil && info.IsDir() {
			command.Dir = e.directory
		}
		return command, nil
	}
	return nil, &exec.Error{Name: program, Err: exec.ErrNotFound}
}

type contextKey struct{}

// NewContext returns a context for work on the behalf of whoever has this environment.
func NewContext(ctx context.Context, e Env) context.Context {
	return context.WithValue(ctx, contextKey{}, e)
}

// FromContext returns what NewContext was given, or else this process's own.
func FromContext(ctx context.Context) Env {
	e, _ := ctx.Value(contextKey{}).(Env)
	return e
}
