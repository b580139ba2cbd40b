package desktop

import (
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
)

func TestTheFirstLineOfAReportIsForPeople(t *testing.T) {
	hash := strings.Repeat("ab", 32)
	for want, job := range map[string]dbusapi.JobProperties{
		"The data failed its check, and was not used.\nobject abababababab has the hash abababababab": {
			State: dbusapi.JobFailed, Error: dbusapi.IntegrityFailure, Kind: "pull", Message: "object " + hash + " has the hash " + hash,
		},
		"Nothing is lost, and you can start it again.": {State: dbusapi.JobCancelled, Error: dbusapi.Cancelled, Message: "cancelled"},
		`pulled \x1b[2J`: {State: dbusapi.JobSucceeded, Message: "pulled \x1b[2J"},
	} {
		if got := report(job); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestATimersRetryIsKnownAsOne(t *testing.T) {
	failed := dbusapi.JobProperties{ID: "1", Kind: "pull", Subject: "dev", State: dbusapi.JobFailed, Error: dbusapi.Failed}
	retry, other, succeeded := failed, failed, failed
	retry.ID, other.Subject = "2", "prod"
	succeeded.State, succeeded.Error = dbusapi.JobSucceeded, ""

	type jobs = []dbusapi.JobProperties
	if !failedBefore(retry, jobs{failed, other, retry}) {
		t.Error("a repeated failure would be shown")
	}
	if failedBefore(retry, jobs{other, retry}) || failedBefore(retry, jobs{failed, succeeded, retry}) {
		t.Error("a new failure would be hidden")
	}
}

func TestTheTitleSaysWhatIsLeftToDo(t *testing.T) {
	conflicts := []dbusapi.Conflict{{Path: "/etc/a"}, {Path: "/etc/b"}}

	for want, c := range map[string]struct {
		state  dbusapi.JobState
		update dbusapi.EnvironmentUpdate
	}{
		"done":                   {dbusapi.JobSucceeded, dbusapi.EnvironmentUpdate{Status: dbusapi.Updated}},
		"done, with 2 conflicts": {dbusapi.JobSucceeded, dbusapi.EnvironmentUpdate{Status: dbusapi.Updated, Conflicts: conflicts}},
		"when it stops":          {dbusapi.JobSucceeded, dbusapi.EnvironmentUpdate{Status: dbusapi.UpdateScheduled}},
		"needs your decision":    {dbusapi.JobFailed, dbusapi.EnvironmentUpdate{Status: dbusapi.UpdateNeedsConsent}},
		"not while it runs":      {dbusapi.JobFailed, dbusapi.EnvironmentUpdate{Status: dbusapi.UpdateWaiting}},
		"failed":                 {dbusapi.JobFailed, dbusapi.EnvironmentUpdate{Status: dbusapi.UpdateFailed}},
	} {
		result := dbusapi.Marshal(dbusapi.UpdateResult{Environments: []dbusapi.EnvironmentUpdate{c.update}})
		job := dbusapi.JobProperties{Kind: "update", Subject: "dev", State: c.state, Result: result.(dbusapi.Dict)}
		if got := verdict(job); got != "Updating dev: "+want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
