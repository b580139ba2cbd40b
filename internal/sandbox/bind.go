package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/internal/hostpath"
)

// Bind shares a file or folder of the host.
type Bind struct {
	// Host has no symbolic links in it.
	Host string
	// Path is where it appears inside.
	Path     string
	ReadOnly bool
}

func (b Bind) isWritable() bool {
	info, err := os.Stat(b.Host)
	return !b.ReadOnly && (err != nil || info.IsDir() || info.Mode().IsRegular())
}

// ParseBind reads HOST[:PATH][:ro].
func ParseBind(text string) (Bind, error) {
	rest, readOnly := strings.CutSuffix(text, ":ro")
	if !readOnly {
		rest = strings.TrimSuffix(rest, ":rw")
	}
	host, path := rest, ""
	if _, err := os.Lstat(rest); err != nil {
		if i := strings.LastIndexByte(rest, ':'); i >= 0 {
			host, path = rest[:i], rest[i+1:]
		}
	}
	bind, err := NewBind(host, path)
	bind.ReadOnly = readOnly
	return bind, err
}

// absolutePath spells out the host's end of a bind. Its links stay.
func absolutePath(host string) (string, error) {
	if home, err := os.UserHomeDir(); err == nil && (host == "~" || strings.HasPrefix(host, "~/")) {
		host = home + host[1:]
	}

	return hostpath.Absolute(host)
}

// NewBind checks both ends. An empty path is the host's own.
func NewBind(host, path string) (Bind, error) {
	if host == "" {
		return Bind{}, errors.New("has no host path; write HOST, HOST:PATH or HOST:PATH:ro")
	}
	absolute, err := absolutePath(host)
	if err != nil {
		return Bind{}, err
	}
	resolved, err := filepath.EvalSymlinks(absolute)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	if err != nil {
		return Bind{}, fmt.Errorf("%s: %w; check the path", absolute, err)
	}
	if path == "" {
		path = absolute
	}
	if !filepath.IsAbs(path) || filepath.Clean(path) == "/" {
		return Bind{}, fmt.Errorf("%s cannot go at %q; give an absolute path below /, as in HOST:/mnt/data", host, path)
	}
	return Bind{Host: resolved, Path: filepath.Clean(path)}, nil
}

// ErrHidden is for a path that only --bind shares.
var ErrHidden = errors.New("only --bind shares that")

// CheckVisible fails if a real path of the host is hidden, or lies in a folder that is.
func (s *Spec) CheckVisible(path string) error {
	if hidden, found := s.Hides(path); found {
		return fmt.Errorf("%s is hidden from environments; %w", hidden, ErrHidden)
	}

	return nil
}

// CurrentDirectory returns the bind of that under its own path, or says why
// not: it would cover the environment's own system, or it is hidden.
func (s *Spec) CurrentDirectory() (Bind, error) {
	dir, err := os.Getwd()
	if err != nil {
		return Bind{}, errors.New("the current directory is gone, so it is not shared")
	}

	bind, err := NewBind(dir, "")
	if err != nil || IsSystemFolder(bind.Host) {
		return Bind{}, fmt.Errorf(
			"the current directory is not shared, because %s belongs to the system; --bind shares it", cmp.Or(bind.Host, dir))
	}
	if err := s.CheckVisible(bind.Host); err != nil {
		return Bind{}, fmt.Errorf("the current directory is not shared, because %w", err)
	}

	return bind, nil
}

// IsSystemFolder reports whether sharing a folder under its own path would cover an environment's own system.
func IsSystemFolder(path string) bool {
	within := func(roots ...string) bool {
		return slices.ContainsFunc(roots, func(root string) bool { return IsWithin(path, root) })
	}
	system := within("/bin", "/sbin", "/lib", "/lib64", "/usr", "/etc", "/proc", "/sys", "/dev") ||
		within("/var/lib", "/var/cache") || slices.Contains([]string{"/", "/var", "/run"}, path)

	return system && !within("/usr/src", "/usr/local/src", "/dev/shm") && !isHomeFolder(path)
}

// isHomeFolder covers accounts, such as a build server's, whose home is among the system's folders.
func isHomeFolder(path string) bool {
	home, err := filepath.EvalSymlinks(os.Getenv("HOME"))
	return err == nil && strings.Count(home, "/") > 2 && IsWithin(path, home)
}

// IsWithin reports whether path is root or lies below it. Both are clean.
func IsWithin(path, root string) bool {
	return root != "" && (path == root || strings.HasPrefix(path, strings.TrimSuffix(root, "/")+"/"))
}

// SocketsOf returns the files that a D-Bus address names.
func SocketsOf(address string) (paths []string) {
	for _, field := range strings.FieldsFunc(address, func(r rune) bool { return r == ';' || r == ',' }) {
		if escaped, ok := strings.CutPrefix(strings.TrimPrefix(field, "unix:"), "path="); ok {
			if path, err := url.PathUnescape(escaped); err == nil {
				paths = append(paths, path)
			}
		}
	}
	return paths
}
