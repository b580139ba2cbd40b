package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/layertar"
)

// view is the file system that the command will see, worked out from outside.
type view struct {
	overlay Overlay
	// mounts are those planned so far. One with no Host is bubblewrap's own, and cannot be looked into.
	mounts []Bind
}

// outside maps a resolved path to where it is now, or to "" if it is nowhere yet.
func (v *view) outside(inside string) (host string, onOverlay bool) {
	for _, mount := range slices.Backward(v.mounts) {
		if isWithin(inside, mount.Path) {
			if mount.Host == "" {
				return "", false
			}
			return mount.Host + inside[len(mount.Path):], false
		}
	}
	return v.overlay.path("merged") + inside, true
}

// maxLinks is the kernel's limit on the links in one path.
const maxLinks = 40

// resolve follows links as the command would, so never out of the view. The end of the path may be missing.
func (v *view) resolve(inside string) (string, error) {
	resolved, todo := "/", strings.Split(inside, "/")
	for links := 0; len(todo) > 0; {
		next := path.Join(resolved, todo[0])
		todo = todo[1:]
		host, _ := v.outside(next)
		target, err := os.Readlink(host)
		if err != nil {
			resolved = next
			continue
		}
		if links++; links > maxLinks {
			return "", unix.ELOOP
		}
		if todo = append(strings.Split(target, "/"), todo...); path.IsAbs(target) {
			resolved = "/"
		}
	}
	return resolved, nil
}

// stat gives neither an answer nor an error for a path that cannot be looked at from outside.
func (v *view) stat(inside string) (fs.FileInfo, error) {
	resolved, err := v.resolve(inside)
	if err != nil {
		return nil, err
	}
	if host, _ := v.outside(resolved); host != "" {
		return os.Lstat(host)
	}
	return nil, nil
}

// add plans a mount, makes its mount point, and returns its resolved path.
func (v *view) add(mount Bind, isDir bool) (string, error) {
	resolved, err := v.resolve(mount.Path)
	switch host, onOverlay := v.outside(resolved); {
	case err != nil:
	case resolved == "/" || host == "" && resolved != mount.Path:
		// While bubblewrap sets up, the links in /proc and /dev lead to the host.
		err = fmt.Errorf("it is a link to %s", resolved)
	case onOverlay:
		err = v.makeMountPoint(resolved, isDir)
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	if err != nil {
		return "", fmt.Errorf("cannot mount anything at %s in the environment: %w", mount.Path, err)
	}
	mount.Path = resolved
	v.mounts = append(v.mounts, mount)
	return resolved, nil
}

// makeMountPoint first records what it will add to the upper folder, so that the
// store can tell that from the user's changes and remove it afterwards.
func (v *view) makeMountPoint(inside string, isDir bool) error {
	merged := v.overlay.path("merged")
	if info, err := os.Lstat(merged + inside); err == nil && info.IsDir() != isDir {
		return errors.New("one is a folder and the other is not")
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var records []byte
	var missing []layertar.MountPoint
	for name := inside; name != "/"; name = path.Dir(name) {
		point := layertar.MountPoint{Path: name[1:], Mode: unix.S_IFDIR | 0o755}
		var stat unix.Stat_t
		if point.Copied = unix.Lstat(merged+name, &stat) == nil; point.Copied {
			point.Mode = stat.Mode
		} else {
			if name == inside && !isDir {
				point.Mode = unix.S_IFREG | 0o644
			}
			missing = append(missing, point)
		}
		if _, err := os.Lstat(v.overlay.path("upper") + name); err != nil {
			records = append(records, point.Encode()...)
		}
	}
	if !v.overlay.ReadOnly {
		file, err := os.OpenFile(v.overlay.path("mountpoints"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		if _, err := file.Write(records); errors.Join(err, file.Close()) != nil {
			return err
		}
	}
	defer unix.Umask(unix.Umask(0))
	for _, point := range slices.Backward(missing) {
		var err error
		if name := merged + "/" + point.Path; point.Mode&unix.S_IFMT == unix.S_IFDIR {
			err = os.Mkdir(name, 0o755)
		} else {
			err = unix.Mknod(name, point.Mode, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// lookPath fails as a shell does for a program that is missing or cannot be run.
func (v *view) lookPath(program, searchPath, dir string) error {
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
		if info, err := v.stat(candidate); err == nil && (info == nil || info.Mode().IsRegular() && info.Mode()&0o111 != 0) {
			return nil
		} else if err == nil && program != "" {
			failure = &startError{statusNotExecutable, fmt.Sprintf("%s is not an executable file", program)}
		}
	}
	return failure
}
