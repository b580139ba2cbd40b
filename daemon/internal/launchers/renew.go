package launchers

import (
	"bytes"
	"errors"
	"os"
	"regexp"
)

// These match what today's files have, and those of release 0.2.0 lack.
var (
	addedSince   = regexp.MustCompile(`(?m) ` + fromMenu + `|^name=(?s:.*)^fi\n`)
	guessedClass = regexp.MustCompile(`(?m)^StartupWMClass=.*\n`)
)

// Renew gives the launchers of an earlier release what today's have. A file that the user has edited stays.
func (s *Set) Renew() error {
	s.mu.Lock()
	defer s.mu.Unlock()

	all, err := s.List()
	for _, launcher := range all {
		hasOwnClass := launcher.Application != nil && launcher.Application.WMClass != ""
		for _, f := range launcher.files(s.root) {
			if !f.isOutdated(hasOwnClass) {
				continue
			}

			fresh, failure := writeDrafts([]file{f})
			if failure == nil {
				failure = fresh.commit()
			}
			err = errors.Join(err, failure)
		}
	}
	return err
}

// isOutdated reports a file that is today's without what has been added since.
func (f file) isOutdated(hasOwnClass bool) bool {
	released := addedSince.ReplaceAll(f.content, nil)
	if !hasOwnClass {
		released = guessedClass.ReplaceAll(released, nil)
	}

	content, err := os.ReadFile(f.path)
	return err == nil && bytes.Equal(content, released) && !bytes.Equal(content, f.content)
}
