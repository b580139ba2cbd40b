package offers

import (
	"context"
	"fmt"
	"slices"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

// Remind says in one line if an environment has an update waiting, or if the checks for one are failing.
func Remind(ctx context.Context, daemon *dbusapi.Client, lease dbusapi.Lease) {
	all, _ := daemon.Updates(ctx) // That must not keep anybody out, and an earlier release's daemon lacks it.

	isThisOne := func(news dbusapi.UpdateNews) bool { return news.EnvID == lease.EnvID }
	if i := slices.IndexFunc(all, isThisOne); i >= 0 {
		ui.Note("%s", reminder(all[i]))
	}
}

func reminder(news dbusapi.UpdateNews) string {
	switch {
	case news.FailingSince != "":
		return fmt.Sprintf("the checks for updates of %s are failing, first %s: %s",
			news.Name, ui.Ago(news.FailingSince), news.Problem)
	case news.Status == dbusapi.UpdateScheduled:
		return news.Name + " will be updated when it stops"
	case news.Status == dbusapi.UpdateNeedsConsent:
		return fmt.Sprintf("%s has an update that needs your decision; `karapacectl update %[1]s` says why, and asks",
			news.Name)
	}
	return fmt.Sprintf("%s has an update waiting; take it with `karapacectl update %[1]s --when-stopped`", news.Name)
}
