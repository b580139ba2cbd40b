package desktop

import (
	"fmt"
	"os"
	"path/filepath"

	"karapace.org/karapace/internal/notify"
)

// marks is a folder with an empty file for each progress notification that is on the screen. GNOME Shell 43
// keeps those of a daemon that was killed, so its successor, which systemd starts at once, closes them.
// A failure here leaves no more than a stale notification, and is ignored.
type marks string

func (m marks) path(server *notify.Server, id notify.ID) string {
	return filepath.Join(string(m), fmt.Sprintf("%d %s", id, server.Instance))
}

func (m marks) add(server *notify.Server, id notify.ID) {
	if id != 0 && os.MkdirAll(string(m), 0o700) == nil {
		_ = os.WriteFile(m.path(server, id), nil, 0o600)
	}
}

func (m marks) remove(server *notify.Server, id notify.ID) { _ = os.Remove(m.path(server, id)) }

// take returns the names of all marks, and removes them.
func (m marks) take() (names []string) {
	entries, _ := os.ReadDir(string(m))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	_ = os.RemoveAll(string(m))
	return names
}

// CloseLeftovers takes the progress of an earlier daemon off the screen. It is for when this one has joined the bus.
func (p *Presenter) CloseLeftovers() {
	if len(p.leftovers) == 0 {
		return
	}
	conn := connect(p.address())
	if conn == nil {
		return
	}
	defer conn.Close()
	server, err := notify.Connect(conn)
	if err != nil {
		return
	}

	for _, name := range p.leftovers {
		var id notify.ID
		var instance string
		// On a server that has started since, the same number is somebody else's notification.
		if _, err := fmt.Sscan(name, &id, &instance); err == nil && instance == server.Instance {
			server.Close(id)
		}
	}
}
