package offers

import (
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/dbusapi"
)

// Life is how long an offer waits, and how long one that was dismissed stays away.
// It is under a day, so that the timer's next run makes it again, but a retry for another environment does not.
const Life = 20 * time.Hour

// markOf returns the file whose time says when an update was dismissed, or "" where there is no place for one.
func markOf(update dbusapi.EnvironmentUpdate) string {
	runtime := os.Getenv("XDG_RUNTIME_DIR")
	if runtime == "" {
		return ""
	}
	return filepath.Join(runtime, "karapace-dismissed", filepath.Base(string(update.RemoteID)))
}

func wasDismissed(update dbusapi.EnvironmentUpdate) bool {
	info, err := os.Stat(markOf(update))
	return err == nil && time.Since(info.ModTime()) < Life
}

// noteDismissed ignores failures, which cost no more than one further offer.
func noteDismissed(update dbusapi.EnvironmentUpdate) {
	mark := markOf(update)
	if mark != "" && os.MkdirAll(filepath.Dir(mark), 0o700) == nil {
		_ = os.WriteFile(mark, nil, 0o600)
	}
}
