package inside

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"karapace.org/karapace/cmd/karapacectl/internal/desktopentry"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

// maxIcon is the largest icon that the daemon takes.
const maxIcon = 1 << 20

const maxFileName = 255

// Each script takes a name, prints what it has found, and exits with notFound if there is nothing.
const (
	notFound = 44

	// An entry may be named in full, such as org.gnome.Meld, or by its last part in any case.
	// Its file's name and a slash come before it.
	findEntry = `for folder in /usr/local/share/applications /usr/share/applications; do
			for file in "$folder/$1.desktop" "$folder"/*.$2.desktop "$folder"/$2.desktop; do
				[ -f "$file" ] && printf '%s/' "${file##*/}" && exec cat "$file"
			done
		done`
	findIcon = `case $1 in /*) [ -f "$1" ] && exec cat "$1" ;; esac
		for share in /usr/local/share /usr/share; do
			for size in scalable 256x256 128x128 512x512 64x64 48x48 32x32 none; do
				folder=$share/icons/hicolor/$size/apps
				[ $size = none ] && folder=$share/pixmaps
				for file in "$folder/$1.svg" "$folder/$1.png" "$folder/$1.xpm" "$folder/$1"; do
					[ -f "$file" ] && exec cat "$file"
				done
			done
		done`
	findCommand = `IFS=:
		for folder in $PATH; do
			[ -f "$folder/$1" ] && [ -x "$folder/$1" ] && exit
		done`
)

var errNotInside = errors.New("not found in the environment")

// Files reads the files of an environment. It does so
// through `run`, so that the user's changes count and no link can lead to the host.
type Files struct {
	Daemon *dbusapi.Client
	Env    string
	// Program is the path of karapacectl.
	Program string
}

// Application returns what the environment's desktop entry for name says, or nil if name is only a command.
func (e Files) Application(ctx context.Context, name string, asCommand bool) (*dbusapi.Application, error) {
	if _, err := e.Daemon.Inspect(ctx, e.Env); err != nil {
		return nil, err
	}
	if !asCommand {
		entry, err := e.read(ctx, findEntry, maxFileName+1+desktopentry.MaxSize, name, inAnyCase(name))
		if err == nil {
			return e.withIcon(ctx, name, entry)
		}
		if !errors.Is(err, errNotInside) {
			return nil, err
		}
	}

	_, err := e.read(ctx, findCommand, 0, name)
	if errors.Is(err, errNotInside) {
		err = dbusapi.NotFound.With("%s has no application or command %q; install it there first", e.Env, name)
	}
	return nil, err
}

func (e Files) withIcon(ctx context.Context, name string, entry []byte) (*dbusapi.Application, error) {
	fileName, entry, _ := bytes.Cut(entry, []byte("/"))
	app, iconName, err := desktopentry.Parse(entry)
	if err != nil {
		return nil, exit.Usage("the desktop entry of %s cannot be used: %v; --command puts the program on PATH instead", name, err)
	}
	app.Title = cmp.Or(app.Title, name)
	onX11 := os.Getenv("XDG_SESSION_TYPE") == "x11"
	app.WMClass = cmp.Or(app.WMClass, desktopentry.WindowClass(string(fileName), app.Command, onX11))
	if icon, err := e.read(ctx, findIcon, maxIcon, iconName); err == nil && len(icon) <= maxIcon {
		app.Icon = icon
	}
	return &app, nil
}

// inAnyCase returns a shell pattern that matches name in any letter case, and nothing else.
func inAnyCase(name string) (pattern string) {
	for _, r := range strings.ToLower(name) {
		switch {
		case r >= 'a' && r <= 'z':
			pattern += fmt.Sprintf("[%c%c]", r, r-'a'+'A')
		case r >= '0' && r <= '9' || strings.ContainsRune("_.+-", r):
			pattern += string(r)
		}
	}
	return pattern
}

// read runs a script, and returns at most one byte more than limit of what it prints.
func (e Files) read(ctx context.Context, script string, limit int64, args ...string) ([]byte, error) {
	run := []string{
		"--quiet", "--store", e.Daemon.Daemon.Store, "run", "--no-cwd", "--no-network", e.Env,
		"--", "/bin/sh", "-c", fmt.Sprintf("%s\nexit %d", script, notFound), "sh",
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	command := exec.CommandContext(ctx, e.Program, append(run, args...)...)
	var complaint firstBytes
	command.Stderr, command.WaitDelay = &complaint, time.Second
	output, err := command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = output.Close() })() // What runs inside may hold the other end.
	content, _ := io.ReadAll(io.LimitReader(output, limit+1))     // Wait reports what went wrong.
	_ = output.Close()

	err = command.Wait()
	switch {
	case err == nil || int64(len(content)) > limit:
		return content, nil
	case command.ProcessState.ExitCode() == notFound:
		return nil, errNotInside
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return nil, fmt.Errorf("the shell of %s gave no answer in %v; see whether `karapacectl run %[1]s` works",
			e.Env, patience)
	}
	return nil, fmt.Errorf("could not look into %s: %s", e.Env, printable.String(strings.TrimSpace(string(complaint))))
}

// patience is how long the environment's shell may take, with the time to unpack it.
const patience = 2 * time.Minute

// firstBytes keeps the start of what is written to it.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	const kept = 2000
	*b = append(*b, p[:min(len(p), kept-len(*b))]...)
	return len(p), nil
}
