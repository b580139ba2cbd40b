package desktop

import (
	"slices"
	"sync"
	"testing"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// record keeps the calls that a stand-in has had.
type record[T any] struct {
	mu    sync.Mutex
	calls []T
}

func (r *record[T]) add(call T) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, call)
}

func (r *record[T]) all() []T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

func (r *record[T]) await(t *testing.T, what string, matches func(T) bool) T {
	t.Helper()
	rig.Eventually(t, what, func() bool { return slices.ContainsFunc(r.all(), matches) })
	return r.all()[slices.IndexFunc(r.all(), matches)]
}

// expectSignature is needed because godbus converts between kinds of number.
func expectSignature(t *testing.T, message dbus.Message, want string) {
	if got := dbus.SignatureOf(message.Body...).String(); got != want {
		t.Errorf("%v has the signature %s, not %s", message.Headers[dbus.FieldMember], got, want)
	}
}

func own(t *testing.T, conn *dbus.Conn, name string) {
	_, err := conn.RequestName(name, dbus.NameFlagDoNotQueue)
	rig.Check(t, err)
}

type termination struct {
	code    uint32
	message string
}

// plasma stands in for Plasma's job view server, with its signatures.
type plasma struct {
	conn       *dbus.Conn
	updates    record[dbusapi.Dict]
	terminated record[termination]
}

const viewPath = dbus.ObjectPath("/org/kde/notificationmanager/jobs/JobView_1")

func startPlasma(t *testing.T, m *rig.Machine) *plasma {
	p := &plasma{conn: connect(t, m)}
	rig.Check(t, p.conn.ExportMethodTable(map[string]any{
		"requestView": func(message dbus.Message, _ string, capabilities int32, hints dbusapi.Dict) (dbus.ObjectPath, *dbus.Error) {
			expectSignature(t, message, "sia{sv}")
			if capabilities != 1 || hints["application-display-name"].Value() != any("Karapace") {
				t.Errorf("capabilities %d, hints %v", capabilities, hints)
			}
			return viewPath, nil
		},
	}, "/JobViewServer", "org.kde.JobViewServerV2"))
	types := map[string]string{"title": "s", "infoMessage": "s", "percent": "u", "speed": "t", "totalBytes": "t", "processedBytes": "t"}
	rig.Check(t, p.conn.ExportMethodTable(map[string]any{
		"update": func(message dbus.Message, properties dbusapi.Dict) *dbus.Error {
			expectSignature(t, message, "a{sv}")
			for key, value := range properties {
				if value.Signature().String() != types[key] {
					t.Errorf("%s is of type %s", key, value.Signature())
				}
			}
			p.updates.add(properties)
			return nil
		},
		"terminate": func(message dbus.Message, code uint32, text string, _ dbusapi.Dict) *dbus.Error {
			expectSignature(t, message, "usa{sv}")
			p.terminated.add(termination{code, text})
			return nil
		},
	}, viewPath, "org.kde.JobViewV3"))
	own(t, p.conn, "org.kde.JobViewServer")
	return p
}

const notifications, notificationsPath = "org.freedesktop.Notifications", dbus.ObjectPath("/org/freedesktop/Notifications")

type notice struct {
	replaces      uint32
	summary, body string
	actions       []string
	hints         dbusapi.Dict
}

// notifier records notifications, where a test has to see what dunst does not tell.
type notifier struct {
	conn *dbus.Conn
	record[notice]
	closed record[uint32]
}

const noticeID = uint32(7)

func startNotifier(t *testing.T, m *rig.Machine) *notifier {
	n := &notifier{conn: connect(t, m)}
	rig.Check(t, n.conn.ExportMethodTable(map[string]any{
		"GetCapabilities": func() ([]string, *dbus.Error) { return []string{"actions", "body", "body-markup"}, nil },
		"CloseNotification": func(id uint32) *dbus.Error {
			n.closed.add(id)
			return nil
		},
		"Notify": func(message dbus.Message, _ string, replaces uint32, _, summary, body string, actions []string, hints dbusapi.Dict, _ int32) (uint32, *dbus.Error) {
			expectSignature(t, message, "susssasa{sv}i")
			n.add(notice{replaces, summary, body, actions, hints})
			return noticeID, nil
		},
	}, notificationsPath, notifications))
	own(t, n.conn, notifications)
	return n
}
