package commands

import (
	"context"
	"errors"
	"slices"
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
	var result dbusapi.UpdateResult
	failure := connected(func(in *invocation) (err error) {
		result, err = downloadUpdates(in)
		return err
	})(in.Context)
	if failure == nil || in.ctx.Err() == nil && !errors.Is(failure, dbusapi.Cancelled) && !power.IsOffline() {
		offers.ReportFailures(result, failure)
	}

	downloaded := slices.DeleteFunc(result.Environments, func(update dbusapi.EnvironmentUpdate) bool {
		return update.Status != dbusapi.UpdateAvailable && update.Status != dbusapi.UpdateWaiting
	})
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

func downloadUpdates(in *invocation) (dbusapi.UpdateResult, error) {
	job, err := in.daemon.Update(in.starting(), nil, dbusapi.UpdateOptions{
		JobOptions: dbusapi.JobOptions{Background: true, Silent: true}, Download: true,
	})
	if err != nil {
		return dbusapi.UpdateResult{}, err
	}

	result, failure := await(in, job)
	return result, errors.Join(failure, show(in, result, func() { showUpdates(result) }))
}

// offeredStore connects anew for each call, so that the daemon can exit while an offer waits.
type offeredStore struct{ path string }

func (s offeredStore) Update(
	ctx context.Context, name string, opts dbusapi.UpdateOptions,
) (dbusapi.UpdateStatus, error) {
	daemon, err := connect.Daemon(ctx, false, s.path)
	if err != nil {
		return "", err
	}
	defer daemon.Close()

	job, err := daemon.Update(ctx, []string{name}, opts)
	if err != nil {
		return "", err
	}
	if result, _ := job.Wait(ctx, nil); len(result.Environments) > 0 {
		return result.Environments[0].Status, nil
	}
	return dbusapi.UpdateFailed, nil
}

func (s offeredStore) Holder(ctx context.Context, name string) (dbusapi.Details, error) {
	daemon, err := connect.Daemon(ctx, false, s.path)
	if err != nil {
		return dbusapi.Details{}, err
	}
	defer daemon.Close()

	details, err := daemon.Inspect(ctx, name)
	if errors.Is(err, dbusapi.NotFound) {
		return dbusapi.Details{}, nil
	}
	return details, err
}
