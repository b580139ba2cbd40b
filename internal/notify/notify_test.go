package notify

import (
	"testing"

	"github.com/godbus/dbus/v5"
)

func TestOnlyGNOMEsResultsGoWithoutTheDesktopEntry(t *testing.T) {
	for _, c := range []struct{ gnome, ongoing, want bool }{{true, true, true}, {true, false, false}, {false, true, true}, {false, false, true}} {
		server := &Server{IsGNOME: c.gnome}
		if _, has := server.hints(Notification{Ongoing: c.ongoing})["desktop-entry"]; has != c.want {
			t.Errorf("%+v: the hint's presence is %v", c, has)
		}
	}
}

func TestAResponseCountsOnlyForItsOwnNotification(t *testing.T) {
	click := &dbus.Signal{Name: BusName + ".ActionInvoked", Body: []any{uint32(7), "cancel"}}
	if own, other := ResponseTo(7, click), ResponseTo(8, click); own.Action != "cancel" || other != (Response{}) {
		t.Errorf("got %+v and %+v", own, other)
	}
}
