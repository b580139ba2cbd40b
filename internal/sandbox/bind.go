package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Bind shares a file or folder of the host.
type Bind struct {
	// Host has no symbolic links in it.
	Host string
	// Path is where it appears inside.
	Path     string
	ReadOnly bool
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

// NewBind checks both ends. An empty path is the host's own.
func NewBind(host, path string) (Bind, error) {
	if host == "" {
		return Bind{}, errors.New("has no host path; write HOST, HOST:PATH or HOST:PATH:ro")
	}
	if home, err := os.UserHomeDir(); err == nil && (host == "~" || strings.HasPrefix(host, "~/")) {
		host = home + host[1:]
	}
	absolute, err := filepath.Abs(host)
	if err != nil {
		return Bind{}, err
	}
	resolved, err := filepath.EvalSymlinks(absolute)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	if err != nil {
		return Bind{}, fmt.Errorf("%s: %w; check the path", host, err)
	}
	if path == "" {
		path = absolute
	}
	if !filepath.IsAbs(path) || filepath.Clean(path) == "/" {
		return Bind{}, fmt.Errorf("%s cannot go at %q; give an absolute path below /, as in HOST:/mnt/data", host, path)
	}
	return Bind{Host: resolved, Path: filepath.Clean(path)}, nil
}

// CurrentDirectory shares the current directory under its own path, or says why
// not: it would cover the environment's own system, or it is in the store.
func CurrentDirectory(store string) (Bind, error) {
	dir, err := os.Getwd()
	if err != nil {
		return Bind{}, errors.New("the current directory is gone, so it is not shared")
	}
	refusal := fmt.Errorf(
		"the current directory is not shared, because %s belongs to the system or the store; --bind shares it", dir)
	bind, err := NewBind(dir, "")
	if err != nil {
		return Bind{}, refusal
	}
	store, _ = filepath.EvalSymlinks(store)
	if IsSystemFolder(bind.Host) || isWithin(bind.Host, store) {
		return Bind{}, refusal
	}
	return bind, nil
}

// IsSystemFolder reports whether sharing a folder under its own path would cover an environment's own system.
func IsSystemFolder(path string) bool {
	within := func(roots ...string) bool {
		return slices.ContainsFunc(roots, func(root string) bool { return isWithin(path, root) })
	}
	system := within("/bin", "/sbin", "/lib", "/lib64", "/usr", "/etc", "/proc", "/sys", "/dev") ||
		within("/var/lib", "/var/cache") || slices.Contains([]string{"/", "/var", "/run"}, path)

	return system && !within("/usr/src", "/usr/local/src", "/dev/shm") && !isHomeFolder(path)
}

// isHomeFolder covers accounts, such as a build server's, whose home is among the system's folders.
func isHomeFolder(path string) bool {
	home, err := filepath.EvalSymlinks(os.Getenv("HOME"))
	return err == nil && strings.Count(home, "/") > 2 && isWithin(path, home)
}

// isWithin reports whether path is root or lies below it. Both are clean.
func isWithin(path, root string) bool {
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
