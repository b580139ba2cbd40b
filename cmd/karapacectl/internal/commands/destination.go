package commands

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/layertar"
)

// writeTo has a job fill a new file or directory, or standard output for "-".
// It is made under another name and renamed when whole, and nothing is overwritten.
func writeTo[R result](in *invocation, path string, isDir bool, start func(dest *os.File) (*dbusapi.Job[R], error)) error {
	if path == "-" {
		return writeToStdout(in, start)
	}
	path = filepath.Clean(path)
	dest, isNew, err := createDestination(path, isDir, in.Bool("detach"))
	if err != nil {
		return err
	}
	defer dest.Close()
	var answer R
	job, err := start(dest)
	if err == nil && in.Bool("detach") {
		return showDetached(in, job.ID)
	}
	if err == nil {
		answer, err = await(in, job)
	}
	if err == nil && dest.Name() != path {
		err = publish(dest.Name(), path)
	}
	if err != nil {
		if isDir {
			_ = layertar.Clear(dest)
		}
		if isNew {
			_ = os.Remove(dest.Name())
		}
		return err
	}
	return showResult(in, answer)
}

func writeToStdout[R result](in *invocation, start func(dest *os.File) (*dbusapi.Job[R], error)) error {
	if in.Bool("json") || in.Bool("detach") || term.IsTerminal(int(os.Stdout.Fd())) {
		return exit.Usage("- writes an archive to standard output, so redirect that, and leave out --json and --detach")
	}
	job, err := start(os.Stdout)
	if err != nil {
		return err
	}
	answer, err := await(in, job)
	ui.Notes(answer.Report())
	return err
}

// createDestination also accepts a directory that exists and is empty. With
// inPlace, for a job that nobody waits for, it uses the final name at once.
func createDestination(path string, isDir, inPlace bool) (dest *os.File, isNew bool, err error) {
	if _, err := os.Lstat(path); err == nil {
		if dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0); err == nil && isDir {
			if _, err := dir.Readdirnames(1); errors.Is(err, io.EOF) {
				return dir, false, nil
			}
			_ = dir.Close()
		}
		return nil, false, exit.Usage("%s exists already; remove it, or give a new name", path)
	}
	name := path
	if !inPlace {
		name = filepath.Join(filepath.Dir(path), fmt.Sprintf(".karapace-partial-%d", os.Getpid()))
	}
	if !isDir {
		dest, err = os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	} else if err = os.Mkdir(name, 0o777); err == nil {
		dest, err = os.Open(name)
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = exit.Usage("cannot create %s: %v; check the path", path, cause.Err)
	}
	return dest, true, err
}

func publish(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) { // Network file systems lack that flag.
		err = unix.Rename(from, to)
	}
	if err != nil {
		return fmt.Errorf("cannot create %s: %w", to, err)
	}
	if parent, err := os.Open(filepath.Dir(to)); err == nil {
		_ = parent.Sync() // The content is synced already, and not every file system can do this.
		_ = parent.Close()
	}
	return nil
}
