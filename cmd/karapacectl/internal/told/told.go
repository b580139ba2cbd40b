// Package told remembers what the user has been told, so that they hear it once. Each topic is a file
// of lines in $XDG_STATE_HOME/karapace. Failures are ignored, since they cost no more than a repeat.
package told

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Topic is the name of a file.
type Topic string

// The topics.
const (
	FailingChecks Topic = "failing-checks"
	DesktopHints  Topic = "desktop-hints"
)

// path returns "" for a user without a home.
func (t Topic) path() string {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		state = filepath.Join(os.Getenv("HOME"), ".local/state")
	}
	if !filepath.IsAbs(state) {
		return ""
	}
	return filepath.Join(state, "karapace", string(t))
}

// Read returns what was last written about a topic.
func Read(topic Topic) []string {
	data, _ := os.ReadFile(topic.path())
	return strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' })
}

// Write replaces that.
func Write(topic Topic, lines []string) {
	path := topic.path()
	if path != "" && !slices.Equal(lines, Read(topic)) && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		_ = os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o600)
	}
}
