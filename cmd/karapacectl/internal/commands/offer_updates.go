package commands

import (
	"context"
	"errors"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/offers"
	"karapace.org/karapace/cmd/karapacectl/internal/power"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
)

// offerLifeAfterFailure is short, because the unit's next try for the other environments comes only after this one.
const offerLifeAfterFailure = time.Hour

func offerUpdatesCommand() *cli.Command {
	return &cli.Command{
		Name: "offer-updates", Usage: "download all updates, and offer each in a notification", Action: local(runOfferUpdates),
		Category:    onDesktop,
		Description: "karapace-update.timer runs this. It waits while the connection is metered or the battery is low.",
	}
}

func runOfferUpdates(in *invocation) error {
	if in.Bool("system") {
		return exit.Usage("updates are offered for your own store; leave out --system")
	}
	if err := power.Wait(in.ctx, func(reason string) { ui.Note("waiting, because %s", reason) }); err != nil {
		return err
	}

	// One environment's failure does not keep the others' updates from being offered.
	var downloaded []dbusapi.EnvironmentUpdate
	failure := connected(func(in *invocation) (err error) {
		downloaded, err = downloadUpdates(in)
		return err
	})(in.Context)
	if len(downloaded) == 0 || dbusapi.SessionBusAddress() == "" {
		return failure
	}

	conn, err := dbus.Connect(dbusapi.SessionBusAddress(), dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return errors.Join(failure, err)
	}
	defer conn.Close()

	life := offers.Life
	if failure != nil {
		life = offerLifeAfterFailure
	}
	ctx, cancel := context.WithTimeout(in.ctx, life)
	defer cancel()
	return errors.Join(failure, offers.Show(ctx, conn, offeredStore{in.String("store")}, downloaded))
}

func downloadUpdates(in *invocation) (downloaded []dbusapi.EnvironmentUpdate, err error) {
	job, err := in.daemon.Update(in.starting(), nil, dbusapi.UpdateOptions{
		JobOptions: dbusapi.JobOptions{Background: true, Silent: true}, Download: true,
	})
	if err != nil {
		return nil, err
	}

	result, failure := await(in, job)
	for _, update := range result.Environments {
		if update.Status == dbusapi.UpdateAvailable || update.Status == dbusapi.UpdateWaiting {
			downloaded = append(downloaded, update)
		}
	}
	return downloaded, errors.Join(failure, show(in, result, func() { showUpdates(result) }))
}

// offeredStore connects anew for each call, so that the daemon can exit while an offer waits.
type offeredStore struct{ path string }

func (s offeredStore) Update(ctx context.Context, name string) error {
	daemon, err := connect.Daemon(ctx, false, s.path)
	if err != nil {
		return err
	}
	defer daemon.Close()

	_, err = daemon.Update(ctx, []string{name}, dbusapi.UpdateOptions{})
	return err
}

func (s offeredStore) Holder(ctx context.Context, name string) (dbusapi.EnvID, error) {
	daemon, err := connect.Daemon(ctx, false, s.path)
	if err != nil {
		return "", err
	}
	defer daemon.Close()

	details, err := daemon.Inspect(ctx, name)
	if errors.Is(err, dbusapi.NotFound) {
		return "", nil
	}
	return details.EnvID, err
}
