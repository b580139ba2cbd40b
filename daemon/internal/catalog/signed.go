package catalog

import (
	"errors"
	"fmt"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// Admit is the guard on what a remote offers to a name: nothing stale, and nothing unsigned once it has come signed.
func Admit(record history.Record, offer history.Link, allowUnsigned bool) error {
	if err := record.RefuseUnsigned(offer); err != nil && !allowUnsigned {
		return err
	}
	return record.RefuseStale(offer)
}

// AcceptUnsigned ends a name's demand for signatures, because the user has said so.
func (c *Catalog) AcceptUnsigned(name store.Name) error {
	return c.amend(name, func(record *history.Record) { record.Signed = nil })
}

// Untrusted is AcceptUnsigned for each name that last came from a remote whose tags need no signature any more.
func (c *Catalog) Untrusted(remote string) error {
	records, err := c.All()
	for _, record := range records {
		if record.Signed != nil && address.Same(record.Signed.Remote, remote) {
			err = errors.Join(err, c.AcceptUnsigned(record.Name))
		}
	}
	return err
}

// UnsignedNote is for a version that the user picks for a name themselves, by its id or as a file.
func UnsignedNote(record history.Record, id store.EnvID) []string {
	if had, _ := record.FindContent(id); record.Signed == nil || had.Signer() != "" {
		return nil
	}
	return []string{fmt.Sprintf("%s last came signed, and nobody's signature was checked for %s", record.Name, id.Short())}
}
