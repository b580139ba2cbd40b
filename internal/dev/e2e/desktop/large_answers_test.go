package desktop

import (
	"fmt"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// The rig's bus has the default limit on a message, 32 MiB, as the system bus does.

func TestMoreTagsThanAMessageHoldsDoNotEndTheDaemon(t *testing.T) {
	t.Parallel()
	const count = 200_000
	entries := make([]string, count)
	for i := range entries {
		entries[i] = fmt.Sprintf(`"dev@build-%d":{"env_id":"%064x","short_id":"%012d","name":"dev","pushed_at":"2026-01-01T00:00:00Z"}`, i, i+1, 0)
	}
	m := rig.NewMachine(t)
	remote := rig.WriteFiles(t, m.Path("remote"), map[string]string{
		"registry.json": `{"entries":{` + strings.Join(entries, ",") + `}}`,
	})

	call := fmt.Sprintf("gdbus call -e -t 80 -d %s -o %s -m %s.Tags \"{'remote': <'%s'>}\"", dbusapi.BusName, dbusapi.Path, dbusapi.Interface, remote)
	rig.Run(t, m.Command("sh", "-c", call)).Expect(1, "LimitsExceeded", "TagsJSON")
	tags, err := m.Client().Tags(t.Context(), dbusapi.RemoteOptions{Remote: remote})
	if err != nil || len(tags) != count {
		t.Fatalf("got %d tags and %v", len(tags), err)
	}
}

func TestAnErrorThatQuotesHugeInputDoesNotEndTheDaemon(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	conn, err := dbus.Connect(m.Bus)
	rig.Check(t, err)
	defer conn.Close()

	// Each of these bytes is shown as four.
	huge := strings.Repeat("\x01", 9<<20)
	err = conn.Object(dbusapi.BusName, dbusapi.Path).Call("org.freedesktop.DBus.Properties.Get", 0, dbusapi.Interface, huge).Err
	if failure, ok := err.(dbus.Error); !ok || !strings.HasSuffix(failure.Name, "UnknownProperty") { //nolint:errorlint // godbus returns it as it is.
		t.Fatalf("got %.200v", err)
	}
	if _, err := m.Client().List(t.Context()); err != nil {
		t.Fatal(err)
	}
}
