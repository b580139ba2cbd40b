package launchers

import (
	"errors"
	"os"
	"strings"

	"karapace.org/karapace/dbusapi"
)

// Renew rewrites the commands that earlier releases made, which do not work inside an
// environment. It leaves any that the user has changed or removed.
func (s *Set) Renew() error {
	s.mu.Lock()
	defer s.mu.Unlock()

	all, err := s.List()
	for _, launcher := range all {
		if launcher.kind() != dbusapi.CommandLauncher {
			continue
		}

		_, command, _ := strings.Cut(string(launcher.files(s.root)[0].content), passOver)
		if content, _ := os.ReadFile(launcher.Path()); string(content) == "#!/bin/sh\n"+mark+"\n"+command {
			err = errors.Join(err, s.replace(launcher.Name, launcher.App, launcher))
		}
	}

	return err
}
