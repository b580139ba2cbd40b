package offers

import (
	"os"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
)

func TestADismissedUpdateStaysAwayUntilTheNextDay(t *testing.T) {
	t.Setenv("XDG_RUNTIME_DIR", t.TempDir())
	dismissed := dbusapi.EnvironmentUpdate{Name: "dev", RemoteID: "aa"}
	newer := dbusapi.EnvironmentUpdate{Name: "dev", RemoteID: "bb"}

	noteDismissed(dismissed)
	if !wasDismissed(dismissed) || wasDismissed(newer) {
		t.Fatalf("dismissed: %v, and the newer one: %v", wasDismissed(dismissed), wasDismissed(newer))
	}

	yesterday := time.Now().Add(-24 * time.Hour)
	if err := os.Chtimes(markOf(dismissed), yesterday, yesterday); err != nil {
		t.Fatal(err)
	}
	if wasDismissed(dismissed) {
		t.Fatal("it is still dismissed a day later")
	}
}
