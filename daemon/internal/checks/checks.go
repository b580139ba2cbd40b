// Package checks remembers what the latest look for an update has found for each name, so that
// `enter` and an applet can tell the user without asking a remote.
//
// The file, checks.json beside store/, guards nothing. If it is damaged or lost, the next check writes it anew.
package checks

import (
	"cmp"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/durable"
)

const fileName = "checks.json"

// changing guards the file from its reading to its writing.
var changing sync.Mutex

// Read returns the news of the store at root, by name. It leaves out what is about a version that has
// lost the name since, and so asks holder only if there is any news.
func Read(root string, holder func(name string) dbusapi.EnvID) []dbusapi.UpdateNews {
	return slices.DeleteFunc(read(root), func(news dbusapi.UpdateNews) bool { return holder(news.Name) != news.EnvID })
}

func read(root string) []dbusapi.UpdateNews {
	all := []dbusapi.UpdateNews{}
	if data, err := os.ReadFile(filepath.Join(root, fileName)); err != nil || json.Unmarshal(data, &all) != nil {
		return []dbusapi.UpdateNews{}
	}
	return all
}

// Note takes how an Update went for one name.
func Note(root string, outcome dbusapi.EnvironmentUpdate, opts dbusapi.UpdateOptions) {
	// A look at another tag, or a mistyped one, says nothing of the tag that the name follows.
	isElsewhere, onlyLooked := opts.Remote != "" || opts.From != "", opts.Check || opts.Download
	if outcome.Status == dbusapi.UpdateNoted || isElsewhere && (onlyLooked || outcome.Status == dbusapi.UpdateFailed) {
		return
	}

	changing.Lock()
	defer changing.Unlock()

	all := read(root)
	before := dbusapi.UpdateNews{Name: outcome.Name, EnvID: outcome.EnvID}
	if i := slices.IndexFunc(all, func(news dbusapi.UpdateNews) bool { return news.Name == outcome.Name }); i >= 0 {
		before = all[i]
		all = slices.Delete(all, i, i+1)
	}

	now := after(before, outcome, onlyLooked)
	if now == before {
		return
	}
	if now.Status != "" || now.FailingSince != "" {
		all = append(all, now)
	}
	slices.SortFunc(all, func(a, b dbusapi.UpdateNews) int { return strings.Compare(a.Name, b.Name) })

	data, err := json.Marshal(all)
	if err == nil {
		err = durable.WriteFile(filepath.Join(root, "store", "staging"), filepath.Join(root, fileName), data, 0o600)
	}
	if err != nil {
		slog.Warn("what a check for updates found is not kept", "name", outcome.Name, "error", err)
	}
}

// after returns the news once an outcome is added to them. That an update is scheduled is the catalog's to say.
func after(before dbusapi.UpdateNews, outcome dbusapi.EnvironmentUpdate, onlyLooked bool) dbusapi.UpdateNews {
	now := dbusapi.UpdateNews{Name: outcome.Name, EnvID: outcome.EnvID}
	if before.EnvID != outcome.EnvID {
		before.Status, before.RemoteID = "", ""
	}

	switch outcome.Status {
	case dbusapi.UpdateFailed:
		if onlyLooked || outcome.RemoteID == "" {
			now.Status, now.RemoteID = before.Status, before.RemoteID
			now.Problem = strings.TrimPrefix(outcome.Message, outcome.Name+" is as it was: ")
			now.FailingSince = cmp.Or(before.FailingSince, time.Now().UTC().Format(time.RFC3339))
			break
		}
		fallthrough

	case dbusapi.UpdateScheduled:
		now.Status, now.RemoteID = dbusapi.UpdateAvailable, outcome.RemoteID

	case dbusapi.UpdateAvailable, dbusapi.UpdateWaiting:
		// These have not tried the update, so what an earlier try of it found still holds.
		now.Status, now.RemoteID = dbusapi.UpdateAvailable, outcome.RemoteID
		if before.RemoteID == now.RemoteID {
			now.Status = cmp.Or(before.Status, now.Status)
		}

	case dbusapi.UpdateNeedsConsent:
		now.Status, now.RemoteID = outcome.Status, outcome.RemoteID
	}
	return now
}
