// Package offers asks the user, by notification, whether to take the updates that have been downloaded.
// It also says when the checks for updates fail, and has the line about both that `enter` prints.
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

// The keys of an offer's buttons.
const (
	updateAction      = "update"
	stopAction        = "stop"
	whenStoppedAction = "when-stopped"
)

// Store is what offers need of the daemon.
type Store interface {
	// Update updates a name and returns how that went. It leaves the progress and the result to the desktop.
	Update(ctx context.Context, name string, opts dbusapi.UpdateOptions) (dbusapi.UpdateStatus, error)
	// Holder describes the environment that has a name now. It is zero if there is none.
	Holder(ctx context.Context, name string) (dbusapi.Details, error)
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
			b.post(ctx, update)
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
			b.hear(ctx, signal)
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

// post offers an update in the way that suits the environment's state, unless it is out of date.
func (b *board) post(ctx context.Context, update dbusapi.EnvironmentUpdate) {
	holder, err := b.store.Holder(ctx, update.Name)
	if err == nil && isSettled(update, holder) {
		return
	}

	notification := notify.Notification{
		Summary: printable.String(update.Name) + " has an update",
		Body:    "It has been downloaded. Updating keeps your changes.",
		Actions: []notify.Action{{Key: updateAction, Label: "Update"}},
		Urgency: notify.Normal, Category: "transfer.complete", Life: notify.Forever,
	}
	if holder.State == dbusapi.Running {
		notification.Body = "It is running. Stopping it ends its programs, so save your work first. " +
			"Updating keeps your changes."
		notification.Actions = []notify.Action{
			{Key: whenStoppedAction, Label: "Update when it stops"}, {Key: stopAction, Label: "Stop and update"},
		}
	}
	if b.server.IsGNOME {
		// Shell 43's list has no buttons, so a click there brings the banner back.
		notification.Actions = append(notification.Actions, notify.Action{Key: notify.DefaultAction, Label: "Show"})
	}

	if id, err := b.server.Send(notification); err == nil {
		b.open = append(b.open, offer{update, id})
	}
}

// isSettled reports that the user has taken an update in some other way, or has no use for it any more.
func isSettled(update dbusapi.EnvironmentUpdate, holder dbusapi.Details) bool {
	return holder.EnvID != update.EnvID || holder.UpdateScheduled
}

func (b *board) hear(ctx context.Context, signal *dbus.Signal) {
	if signal.Name == dbusapi.Interface+".EnvironmentsChanged" {
		b.withdrawSettled(ctx)
		return
	}
	if name, owner := notify.OwnerChange(signal); name == notify.BusName && owner != "" {
		b.postAgain(ctx)
		return
	}

	for i, o := range b.open {
		response := notify.ResponseTo(o.id, signal)
		if response == (notify.Response{}) {
			continue
		}

		b.open = slices.Delete(b.open, i, i+1)
		if response.Closed {
			noteDismissed(o.update)
			return
		}

		b.server.Close(o.id)
		if response.Action == notify.DefaultAction || !b.take(ctx, o.update.Name, response.Action) {
			b.post(ctx, o.update)
		}
		return
	}
}

// take does what a button says, and reports whether the offer has served. It has not if the update
// failed, or if a terminal has been opened since the offer was made.
func (b *board) take(ctx context.Context, name, action string) bool {
	if holder, _ := b.store.Holder(ctx, name); action == updateAction && holder.State == dbusapi.Running {
		return false
	}

	opts := dbusapi.UpdateOptions{Stop: action == stopAction, WhenStopped: action == whenStoppedAction}
	status, err := b.store.Update(ctx, name, opts)
	if err != nil && ctx.Err() == nil {
		// No job has run that could say so.
		_, _ = b.server.Send(notify.Failure("Updating "+name+": failed", err.Error()))
	}
	return ctx.Err() != nil || err == nil && status != dbusapi.UpdateFailed && status != dbusapi.UpdateWaiting
}

// withdrawSettled takes back the offers for names that have moved, as by an update in a terminal.
func (b *board) withdrawSettled(ctx context.Context) {
	b.open = slices.DeleteFunc(b.open, func(o offer) bool {
		holder, err := b.store.Holder(ctx, o.update.Name)
		settled := err == nil && isSettled(o.update, holder)
		if settled {
			b.server.Close(o.id)
		}
		return settled
	})
}

// postAgain is for a shell that has restarted, and so has forgotten the offers.
func (b *board) postAgain(ctx context.Context) {
	forgotten := b.open
	b.open = nil
	for _, o := range forgotten {
		b.post(ctx, o.update)
	}
}

func (b *board) withdrawAll() {
	for _, o := range b.open {
		b.server.Close(o.id)
	}
}
