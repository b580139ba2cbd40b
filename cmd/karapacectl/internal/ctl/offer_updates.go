package ctl

import (
	"context"
	"errors"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/offers"
	"karapace.org/karapace/cmd/karapacectl/internal/power"
	"karapace.org/karapace/dbusapi"
)

// offerLifeAfterFailure is short, because the unit's next try for the other environments comes only after this one.
const offerLifeAfterFailure = time.Hour

func offerUpdatesCommand() *cli.Command {
	return &cli.Command{
		Name: "offer-updates", Usage: "download all updates, and offer each in a notification", Action: runOfferUpdates,
		Description: "karapace-update.timer runs this. It waits while the connection is metered or the battery is low.",
	}
}

func runOfferUpdates(c *cli.Context) error {
	if c.Bool("system") {
		return usageError("updates are offered for your own store; leave out --system")
	}
	if err := checkArguments(c); err != nil {
		return err
	}
	if err := power.Wait(c.Context, func(reason string) { note("waiting, because %s", reason) }); err != nil {
		return err
	}

	// One environment's failure does not keep the others' updates from being offered.
	var downloaded []dbusapi.EnvironmentUpdate
	failure := connected(func(in *invocation) (err error) {
		downloaded, err = downloadUpdates(in)
		return err
	})(c)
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
	ctx, cancel := context.WithTimeout(c.Context, life)
	defer cancel()
	return errors.Join(failure, offers.Show(ctx, conn, offeredStore{c.String("store")}, downloaded))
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
	daemon, err := connect(ctx, false, s.path)
	if err != nil {
		return err
	}
	defer daemon.Close()

	_, err = daemon.Update(ctx, []string{name}, dbusapi.UpdateOptions{})
	return err
}

func (s offeredStore) Holder(ctx context.Context, name string) (dbusapi.EnvID, error) {
	daemon, err := connect(ctx, false, s.path)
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
