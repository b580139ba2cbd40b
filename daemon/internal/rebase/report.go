package rebase

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stranding"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Conflicts describes a report's conflicts for the bus.
func Conflicts(report carry.Report) []dbusapi.Conflict {
	return DescribeConflicts(recorded(report.Conflicts))
}

func recorded(conflicts []carry.Conflict) []history.Conflict {
	return reply.Each(conflicts, func(c carry.Conflict) history.Conflict {
		return history.Conflict{
			Path: history.Path(c.Path), Kind: string(c.Kind), Beside: history.Path(c.Beside), Detail: c.Detail,
		}
	})
}

// DescribeConflicts does so for those of a record.
func DescribeConflicts(conflicts []history.Conflict) []dbusapi.Conflict {
	return reply.Each(conflicts, func(c history.Conflict) dbusapi.Conflict {
		return dbusapi.Conflict{
			Path: printable.String(string(c.Path)), Kind: c.Kind,
			Beside: printable.String(string(c.Beside)), Detail: printable.String(c.Detail),
		}
	})
}

// Stranded describes items for the bus.
func Stranded(items []stranding.Item) []dbusapi.Stranded {
	return reply.Each(items, func(item stranding.Item) dbusapi.Stranded {
		return dbusapi.Stranded{
			Kind: string(item.Kind), Subject: printable.String(item.Subject),
			Message: printable.String(item.Message), Advice: printable.String(item.Advice),
		}
	})
}

// Asked returns what an error asks the user to consent to, if anything.
func Asked(err error) (stranded []dbusapi.Stranded, needsNetwork bool) {
	if consent, ok := errors.AsType[*ConsentError](err); ok {
		return Stranded(consent.Stranded), consent.Offline != nil
	}
	return nil, false
}

// reportNotes says what a user must not miss, even in a notification.
func reportNotes(name store.Name, report carry.Report) (notes []string) {
	list := func(heading string, items []string) {
		if len(items) > 0 {
			notes = append(notes, heading+": "+reply.FirstFew(items))
		}
	}

	paths := reply.Each(report.Conflicts, func(c carry.Conflict) string { return c.Path })
	list(reply.Count(len(paths), "path")+" could not be merged, and your side is kept", paths)
	list("as you allowed, these are stranded", reply.Each(report.Stranded, func(item stranding.Item) string {
		return item.Subject
	}))
	list("these packages of the new version do not go with your changes, and were removed", report.Dependents)
	list("these had come along with your packages, and are no longer offered", report.Unavailable)
	list("these stay as you hold them", report.HeldBack)
	list("these packages have new names",
		reply.Each(slices.Sorted(maps.Keys(report.Successors)), func(old string) string {
			return old + " is now " + report.Successors[old]
		}))

	for _, thing := range report.NotCarried {
		notes = append(notes, "this could not follow: "+thing)
	}
	if len(report.LostPythons) > 0 {
		notes = append(notes, fmt.Sprintf("%s is gone, "+
			"so make again any virtual environment of it in your home or your projects",
			strings.Join(report.LostPythons, " and ")))
	}
	if report.Renumbered {
		notes = append(notes, "some of your accounts have new numbers, to agree with the new version; "+
			"their files follow")
	}
	for _, bulk := range report.Bulky {
		notes = append(notes, fmt.Sprintf("each update has to carry the %s in %s (%s); "+
			"`karapacectl volume add %s %[2]s` spares it that",
			reply.Size(bulk.Bytes), bulk.Folder, reply.Count(bulk.Files, "file"), name))
	}
	return notes
}
