package checks

import (
	"fmt"
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestTheNewsFollowEachOutcome(t *testing.T) {
	root := t.TempDir()
	rig.Check(t, os.MkdirAll(root+"/store/staging", 0o700))
	rig.WriteFiles(t, root, map[string]string{fileName: "damaged"})
	check, update := dbusapi.UpdateOptions{Check: true}, dbusapi.UpdateOptions{}
	elsewhere := dbusapi.UpdateOptions{Check: true, From: "other"}

	for i, step := range []struct {
		opts   dbusapi.UpdateOptions
		status dbusapi.UpdateStatus
		remote dbusapi.EnvID
		want   string
	}{
		{elsewhere, dbusapi.UpdateAvailable, "b", ""},
		{check, dbusapi.UpdateAvailable, "b", "available false"},
		{check, dbusapi.UpdateFailed, "", "available true"},
		{update, dbusapi.UpdateFailed, "b", "available false"},
		{update, dbusapi.UpdateNeedsConsent, "b", "needs-consent false"},
		{update, dbusapi.UpdateNoted, "", "needs-consent false"},
		{check, dbusapi.UpdateAvailable, "b", "needs-consent false"},
		{check, dbusapi.UpdateAvailable, "c", "available false"},
		{check, dbusapi.UpToDate, "a", ""},
		{check, dbusapi.UpdateFailed, "", " true"},
	} {
		Note(root, dbusapi.EnvironmentUpdate{Name: "dev", EnvID: "a", Status: step.status, RemoteID: step.remote}, step.opts)

		var got string
		for _, news := range Read(root, func(string) dbusapi.EnvID { return "a" }) {
			got += fmt.Sprint(news.Status, " ", news.FailingSince != "")
		}
		if got != step.want {
			t.Errorf("step %d: got %q, want %q", i, got, step.want)
		}
	}

	rig.Equal(t, len(Read(root, func(string) dbusapi.EnvID { return "pulled since" })), 0)
}
