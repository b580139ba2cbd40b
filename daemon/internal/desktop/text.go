package desktop

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

var activities = map[string]string{
	"pull": "Pulling %s", "push": "Pushing %s", "import": "Importing %s", "export": "Exporting %s",
	"gc": "Cleaning up the %s", "verify": "Checking the %s", "commit": "Committing %s", "restore": "Restoring %s",
	"save": "Saving %s", "load": "Loading %s", "unpack": "Unpacking %s", "diff": "Comparing %s",
	"update": "Updating %s", "update-check": "Looking for an update of %s", "rollback": "Rolling back %s",
	"build": "Building %s", "prune": "Pruning %s", "compact": "Compacting %s", "packages": "Listing the packages of %s",
	"log": "Reading the history of %s", "compact-undo": "Making the %s plain again",
	"bundle-pull": "Pulling the bundle %s", "bundle-push": "Pushing a bundle to %s",
}

func title(job dbusapi.JobProperties) string {
	subject := fmt.Sprintf("%.80s", job.Subject)
	if format, known := activities[job.Kind]; known {
		return fmt.Sprintf(format, subject)
	}
	return job.Kind + " " + subject
}

// verdict is the title of a job that has ended.
func verdict(job dbusapi.JobProperties) string {
	word := string(job.State)
	if job.State == dbusapi.JobSucceeded {
		word = "done"
	}
	return title(job) + ": " + cmp.Or(caveatOf(job), word)
}

// carried is what the results of an update, a build and a rollback say about the user's work.
type carried struct {
	Environments []dbusapi.EnvironmentUpdate `json:"environments"`
	Conflicts    []dbusapi.Conflict          `json:"conflicts"`
}

func carriedBy(job dbusapi.JobProperties) (result carried) {
	_ = dbusapi.Unmarshal(job.Result, &result, false) // Another kind of job has none of it.
	for _, update := range result.Environments {
		result.Conflicts = append(result.Conflicts, update.Conflicts...)
	}
	return result
}

func (c carried) has(status dbusapi.UpdateStatus) bool {
	return slices.ContainsFunc(c.Environments, func(u dbusapi.EnvironmentUpdate) bool { return u.Status == status })
}

// caveatOf is for a job about which "done" or "failed" would mislead, and otherwise "".
func caveatOf(job dbusapi.JobProperties) string {
	switch result := carriedBy(job); {
	case job.State == dbusapi.JobCancelled || result.has(dbusapi.UpdateFailed):
		return ""
	case job.Error == dbusapi.NeedsConsent || result.has(dbusapi.UpdateNeedsConsent):
		return "needs your decision"
	case len(result.Conflicts) > 0:
		return "done, with " + english.Plural(len(result.Conflicts), "conflict", "")
	case result.has(dbusapi.UpdateScheduled):
		return "when it stops"
	case result.has(dbusapi.UpdateWaiting):
		return "not while it runs"
	}
	return ""
}

// openPoints says what an update leaves for the user to do.
func openPoints(job dbusapi.JobProperties) (lines []string) {
	for _, update := range carriedBy(job).Environments {
		if update.Status == dbusapi.UpdateNeedsConsent {
			lines = append(lines, fmt.Sprintf("Run `karapacectl update %s` in a terminal, which asks.", update.Name))
			for _, stranded := range update.Stranded {
				lines = append(lines, stranded.Message)
			}
		}
		if len(update.Conflicts) > 0 {
			lines = append(lines, fmt.Sprintf("`karapacectl inspect %s` lists the conflicts, such as %s.",
				update.Name, update.Conflicts[0].Path))
		}
	}
	return lines
}

func percent(job dbusapi.JobProperties) uint32 {
	if job.Total == 0 {
		return 0
	}
	return uint32(job.Done * 100 / job.Total)
}

func figures(job dbusapi.JobProperties) string {
	if job.Done == 0 && job.Total == 0 {
		return "Starting"
	}
	text := job.Phase + ": " + humanize.Bytes(job.Done)
	if job.Total > 0 {
		text += fmt.Sprintf(" of %s (%d%%)", humanize.Bytes(job.Total), percent(job))
	}
	if job.Rate > 0 {
		text += ", " + humanize.Bytes(job.Rate) + "/s"
	}
	return text
}

// longHash is of no use in a popup, and would fill it.
var longHash = regexp.MustCompile(`\b([0-9a-f]{12})[0-9a-f]{52}\b`)

// report is the job's last word, with its notes. A banner has room for the first line alone.
func report(job dbusapi.JobProperties) string {
	lines := []string{job.Message}
	switch {
	case job.State == dbusapi.JobCancelled:
		lines = []string{"Nothing is lost, and you can start it again."}
	case job.Error == dbusapi.IntegrityFailure:
		lines = []string{"The data failed its check, and was not used.", job.Message}
	}
	lines = append(lines, openPoints(job)...)
	if notes, ok := job.Result["notes"].Value().([]string); ok {
		lines = append(lines, notes...)
	}
	for i, line := range lines {
		lines[i] = printable.String(fmt.Sprintf("%.400s", longHash.ReplaceAllString(line, "$1")))
	}
	return strings.Join(lines[:min(len(lines), 4)], "\n")
}

// isNews is false for a job that changed nothing, as most that timers start do.
func isNews(job dbusapi.JobProperties) bool {
	if job.State != dbusapi.JobSucceeded {
		return job.State == dbusapi.JobFailed
	}
	if job.Kind == "update" || job.Kind == "update-check" {
		changed, _ := job.Result["changed"].Value().(uint64)
		result := carriedBy(job)
		return changed > 0 || result.has(dbusapi.UpdateScheduled) || result.has(dbusapi.UpdateNeedsConsent)
	}
	for _, key := range []string{"moved_objects", "freed_bytes"} {
		if amount, counted := job.Result[key].Value().(uint64); counted {
			return amount > 0
		}
	}
	return true
}

// failedBefore reports whether the latest earlier job of the same kind and subject failed. all is oldest first.
func failedBefore(job dbusapi.JobProperties, all []dbusapi.JobProperties) bool {
	for _, other := range slices.Backward(all) {
		if other.ID != job.ID && other.Kind == job.Kind && other.Subject == job.Subject {
			return other.State == dbusapi.JobFailed
		}
	}
	return false
}
