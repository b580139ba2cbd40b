// Package offers asks the user, by notification, whether to take the updates that have been downloaded.
//
// An offer can be on the screen for hours, so nothing here holds the daemon.
package offers

import (
	"context"
	"slices"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
	"karapace.org/karapace/internal/printable"
)

const updateAction = "update"

// Store is what offers need of the daemon.
type Store interface {
	// Update starts the update of a name, and leaves its progress to the desktop.
	Update(ctx context.Context, name string) error
	// Holder returns the environment that has a name now, or "".
	Holder(ctx context.Context, name string) (dbusapi.EnvID, error)
}

// offer is one update on the screen.
type offer struct {
	update dbusapi.EnvironmentUpdate
	id     notify.ID
}

// board is all offers that are on the screen.
type board struct {
	server *notify.Server
	store  Store
	open   []offer
}

// Show offers each update, and returns once all are answered or out of date, or ctx ends.
// It then withdraws those that are left, since nobody would hear their buttons.
func Show(ctx context.Context, conn *dbus.Conn, store Store, updates []dbusapi.EnvironmentUpdate) error {
	signals := make(chan *dbus.Signal, 16)
	conn.Signal(signals)
	server, err := notify.Connect(conn)
	if err != nil {
		return nil // Without a notification server, `update --check` tells of them.
	}
	if err := subscribe(conn); err != nil {
		return err
	}

	b := &board{server: server, store: store}
	defer b.withdrawAll()
	for _, update := range updates {
		if !wasDismissed(update) {
			b.post(update)
		}
	}

	for len(b.open) > 0 {
		select {
		case <-ctx.Done():
			return nil
		case signal, connected := <-signals:
			if !connected {
				return nil
			}
			if err := b.hear(ctx, signal); err != nil {
				return err
			}
		}
	}
	return nil
}

func subscribe(conn *dbus.Conn) error {
	if err := notify.WatchOwners(conn, notify.BusName); err != nil {
		return err
	}
	return conn.AddMatchSignal(dbus.WithMatchSender(dbusapi.BusName), dbus.WithMatchMember("EnvironmentsChanged"))
}

func (b *board) post(update dbusapi.EnvironmentUpdate) {
	notification := notify.Notification{
		Summary: printable.String(update.Name) + " has an update",
		Body:    "It has been downloaded. Updating keeps your changes.",
		Actions: []notify.Action{{Key: updateAction, Label: "Update"}},
		Urgency: notify.Normal, Category: "transfer.complete", Life: notify.Forever,
	}
	if b.server.IsGNOME {
		// Its list has no buttons, so a click there brings the banner back.
		notification.Actions = append(notification.Actions, notify.Action{Key: notify.DefaultAction, Label: "Show"})
	}

	if id, err := b.server.Send(notification); err == nil {
		b.open = append(b.open, offer{update, id})
	}
}

func (b *board) hear(ctx context.Context, signal *dbus.Signal) error {
	if signal.Name == dbusapi.Interface+".EnvironmentsChanged" {
		b.withdrawOutdated(ctx)
		return nil
	}
	if name, owner := notify.OwnerChange(signal); name == notify.BusName && owner != "" {
		b.postAgain()
		return nil
	}

	for i, o := range b.open {
		response := notify.ResponseTo(o.id, signal)
		if response == (notify.Response{}) {
			continue
		}

		b.open = slices.Delete(b.open, i, i+1)
		switch response.Action {
		case updateAction:
			b.server.Close(o.id)
			return b.store.Update(ctx, o.update.Name)
		case notify.DefaultAction:
			b.post(o.update)
		default:
			noteDismissed(o.update)
		}
		return nil
	}
	return nil
}

// withdrawOutdated takes back the offers for names that have moved, as by an update in a terminal.
func (b *board) withdrawOutdated(ctx context.Context) {
	b.open = slices.DeleteFunc(b.open, func(o offer) bool {
		holder, err := b.store.Holder(ctx, o.update.Name)
		outdated := err == nil && holder != o.update.EnvID
		if outdated {
			b.server.Close(o.id)
		}
		return outdated
	})
}

// postAgain is for a shell that has restarted, and so has forgotten the offers.
func (b *board) postAgain() {
	forgotten := b.open
	b.open = nil
	for _, o := range forgotten {
		b.post(o.update)
	}
}

func (b *board) withdrawAll() {
	for _, o := range b.open {
		b.server.Close(o.id)
	}
}
