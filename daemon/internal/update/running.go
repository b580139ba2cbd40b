package update

import (
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// makeWay deals with a session that is in the way of an update. It sets a status if the update cannot go on now.
func (u *attempt) makeWay(env store.Metadata) error {
	if !u.opts.Stop && !u.opts.WhenStopped {
		u.say(dbusapi.UpdateWaiting, "%s is running, so it is left alone; the download is kept for next time",
			u.request.name)
		return nil
	}
	if err := rebase.Rehearse(u.Task, u.Catalog, u.move, u.losesPackages()); err != nil {
		return err
	}
	if u.opts.WhenStopped {
		return u.schedule()
	}

	// The end of the session would start a scheduled update beside this one.
	if err := u.Catalog.Schedule(u.request.name, nil, ""); err != nil {
		return err
	}
	u.Progress("stop", 0, 0)
	notes, err := u.Sessions.Stop(u.Task, env)
	u.notes = append(u.notes, notes...)
	return err
}

// schedule leaves the update for the end of the session.
func (u *attempt) schedule() error {
	move := u.move
	hasPassword := func(setting string) bool { return strings.Contains(setting, "@") }
	schedule := &history.Schedule{
		Base: move.Base, Objects: []store.Digest{move.Base.ManifestHash}, Pulled: move.Pulled,
		Leftovers: move.Leftovers,
		Without:   move.Without, AllowStranding: move.AllowStranding, AllowNetwork: move.AllowNetwork,
		Proxy: slices.DeleteFunc(slices.Clone(move.Proxy), hasPassword),
	}
	if len(schedule.Proxy) < len(move.Proxy) {
		u.notes = append(u.notes,
			"your proxy's password is not stored, so the update will install packages without that proxy")
	}

	for _, key := range move.Base.Layers() {
		layer, data, err := u.Session.LayerFile(key)
		if err != nil {
			return err
		}
		schedule.Layers = append(schedule.Layers, history.LayerFile{Key: key, Data: data})
		schedule.Objects = append(schedule.Objects, layer.Objects()...)
	}

	if err := u.Catalog.Schedule(u.request.name, schedule, ""); err != nil {
		return fmt.Errorf("note the update for later: %w", err)
	}
	u.say(dbusapi.UpdateScheduled,
		"%s will be updated when its session ends; `karapacectl update %[1]s --unschedule` takes that back",
		u.request.name)

	// The session may have ended while the update was being looked at.
	u.StartScheduled()
	return nil
}

// resume takes up a scheduled update in place of asking the remote.
func (u *attempt) resume(schedule history.Schedule) error {
	for _, layer := range schedule.Layers {
		if err := u.Session.PutLayerFile(layer.Key, layer.Data); err != nil {
			return err
		}
	}

	u.move.Base, u.move.Pulled, u.move.Leftovers = schedule.Base, schedule.Pulled, schedule.Leftovers
	u.move.Proxy, u.move.Without, u.move.Unattended = schedule.Proxy, schedule.Without, true
	u.move.AllowStranding, u.move.AllowNetwork = schedule.AllowStranding, schedule.AllowNetwork
	if link := schedule.Pulled; link != nil {
		u.result.Remote, u.result.Tag, u.result.Signer = link.Remote, link.Ref, link.Signer
		u.result.RemoteID = dbusapi.EnvID(link.ID.String())
	}
	return u.apply()
}

// dropSchedule takes back a scheduled update that the tag no longer points at.
func (u *attempt) dropSchedule() error {
	if u.record.Schedule == nil && u.record.ScheduleProblem == "" {
		return nil
	}
	return u.Catalog.Schedule(u.request.name, nil, "")
}
