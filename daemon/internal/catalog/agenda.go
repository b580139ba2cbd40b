package catalog

import (
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// Schedule notes an update for the end of a name's session, or with nil takes it back. problem says why, or is "".
func (c *Catalog) Schedule(name store.Name, schedule *history.Schedule, problem string) error {
	return c.amend(name, func(record *history.Record) { record.Schedule, record.ScheduleProblem = schedule, problem })
}

// Scheduled returns the names that have such an update. It is quick, since every session asks.
func (c *Catalog) Scheduled() []store.Name {
	return slices.DeleteFunc(c.storedNames(), func(name store.Name) bool { return c.load(name).Schedule == nil })
}

// SettleConflicts forgets the conflicts of a name's current version.
func (c *Catalog) SettleConflicts(name store.Name) error {
	return c.amend(name, func(record *history.Record) { record.Versions[len(record.Versions)-1].Conflicts = nil })
}
