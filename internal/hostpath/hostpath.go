// Package hostpath keeps a path on this machine exact on its way from a command
// line into JSON, TOML or another process. A path is any bytes, and those formats
// hold only UTF-8, so a path that is not plain text is written as a file: URL.
package hostpath

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"
)

// Text spells an absolute path so that it survives JSON, TOML and trimming: as it
// is if possible, and otherwise like file:///media/caf%E9.
func Text(path string) string {
	if utf8.ValidString(path) && strings.TrimSpace(path) == path || !filepath.IsAbs(path) {
		return path
	}
	return (&url.URL{Scheme: "file", Path: path}).String()
}

// FromText is the reverse of Text. ok is false if text is neither an absolute path
// nor the URL of a file on this machine.
func FromText(text string) (path string, ok bool) {
	if filepath.IsAbs(text) {
		return text, true
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "file" || !filepath.IsAbs(u.Path) || u.Host != "" && u.Host != "localhost" {
		return "", false
	}
	return u.Path, true
}

// Trim drops the white space that pasting leaves round a name, a URL or a path.
// It keeps what is really part of a path: that of a file that exists, and spaces
// at the end of a new one that has no namesake without them.
func Trim(text string) string {
	trimmed := strings.TrimSpace(text)
	if trimmed == text || strings.Contains(text, "://") {
		return trimmed
	}
	if exists(text) {
		return text
	}

	endsInSpaces := strings.TrimRight(text, " ") == trimmed
	if endsInSpaces && strings.Contains(trimmed, "/") && !strings.HasSuffix(trimmed, "/") && !exists(trimmed) {
		return text
	}
	return trimmed
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Absolute is filepath.Abs, except that ".." leads where the kernel would go. After
// a symbolic link, also one in $PWD, that is not the folder before it in the text.
func Absolute(path string) (string, error) {
	if !filepath.IsAbs(path) {
		directory, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = directory + "/" + path
	}

	parts := strings.Split(path, "/")
	for i, part := range slices.Backward(parts) {
		if part != ".." {
			continue
		}
		// Links after the last ".." stay, since their targets may change.
		if resolved, err := filepath.EvalSymlinks(strings.Join(parts[:i+1], "/")); err == nil {
			return filepath.Join(resolved, filepath.Join(parts[i+1:]...)), nil
		}
		break
	}
	return filepath.Clean(path), nil
}
