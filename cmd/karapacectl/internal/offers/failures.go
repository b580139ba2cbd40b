package offers

import (
	"errors"
	"slices"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/told"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
)

// ReportFailures takes the outcome of each of the timer's checks. It sends a notification when a check begins
// to fail, or fails in a new way, and stays silent over all the tries that follow.
func ReportFailures(result dbusapi.UpdateResult, failure error) {
	var kind dbusapi.ErrorName
	if named, ok := errors.AsType[*dbusapi.Error](failure); ok {
		kind = named.Name
	}

	before := told.Read(told.FailingChecks)
	var now, names, messages []string
	add := func(name, message string) {
		cause := name + " " + string(kind)
		if now = append(now, cause); !slices.Contains(before, cause) {
			names, messages = append(names, name), append(messages, message)
		}
	}

	for _, update := range result.Environments {
		if update.Status == dbusapi.UpdateFailed {
			add(update.Name, strings.TrimPrefix(update.Message, update.Name+" is as it was: "))
		}
	}
	if failure != nil && len(now) == 0 {
		add("your environments", failure.Error())
	}

	// What could not be shown, as before the desktop is up, is news at the next try.
	summary := "Cannot check for updates of " + strings.Join(names, ", ")
	if len(names) == 0 || notify.Tell(notify.Failure(summary, messages[0])) {
		told.Write(told.FailingChecks, now)
	}
}
