package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"

	"karapace.org/karapace/store/internal/upperdir"
)

// This file guards env/<id>/upper between commands. A ledger beside it says that
// it holds something, and which deletions, so that a loss is never taken for a fresh start.

func (s *Store) ledgerPath(id EnvID) string { return s.envPath(id) + "/deletions" }

// HasChanges reports whether an environment's upper folder holds anything. In doubt it says yes.
func (s *Store) HasChanges(id EnvID) bool {
	return !isEmptyDir(s.upperPath(id)) || exists(s.ledgerPath(id))
}

func (s *Store) readLedger(id EnvID) (ledger upperdir.Ledger, found bool) {
	data, err := readRecord(s.ledgerPath(id))
	return upperdir.ParseLedger(data), err == nil
}

// lockRest keeps a session from beginning or ending on one environment. A walk of its upper
// folder, which can take seconds, holds this lock and not s.records. Take this one first.
func (s *Store) lockRest(id EnvID) (unlock func()) {
	unlock, _ = s.exclusive.Lock(context.Background(), Sum(fmt.Appendf(nil, "rest %s", id))) // Only ctx can fail it.
	return unlock
}

// prepareUpper comes before a command, a commit or a restore. The caller holds lockRest.
func (s *Store) prepareUpper(env Metadata) error {
	if env.State == Running {
		return nil
	}
	if damage := s.checkUpper(env); damage != nil {
		return damage
	}

	upper, err := os.Open(s.upperPath(env.ID))
	if err != nil {
		return ignoreMissing(err)
	}
	defer upper.Close()

	ledger, _ := s.readLedger(env.ID)
	converted, err := upperdir.ConvertDeletions(upper, ledger.Lookalikes)
	if err == nil && converted > 0 {
		s.sealUpper(env.ID)
	}
	return err
}

// sealUpper comes after the last command, or after the folder was replaced. The
// changes are whole without a ledger, so a failure only leaves none.
func (s *Store) sealUpper(id EnvID) {
	// The kernel leaves this folder with mode 0000, on which a backup would fail.
	_ = os.Chmod(s.envPath(id)+"/work/work", privateDir)

	if err := s.writeLedger(id); err != nil {
		slog.Warn("could not record the deletions", "env", id.Short(), "error", err)
		_ = removeDurably(s.ledgerPath(id))
	}
}

func (s *Store) writeLedger(id EnvID) error {
	if isEmptyDir(s.upperPath(id)) {
		if !exists(s.ledgerPath(id)) {
			return nil
		}
		return removeDurably(s.ledgerPath(id))
	}

	upper, err := os.Open(s.upperPath(id))
	if err != nil {
		return err
	}
	defer upper.Close()
	ledger, err := upperdir.Survey(upper)
	if err != nil {
		return err
	}

	data := ledger.Encode()
	if old, err := readRecord(s.ledgerPath(id)); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return s.writeFile(s.ledgerPath(id), data)
}

// checkUpper compares the folder with its ledger, and returns nil if nothing is lost.
func (s *Store) checkUpper(env Metadata) *Damage {
	ledger, found := s.readLedger(env.ID)
	if !found || env.State == Running {
		return nil
	}
	damage := &Damage{Kind: ChangesFile, Key: Digest(env.ID), Path: s.upperPath(env.ID)}

	upper, err := os.Open(damage.Path)
	if err != nil {
		damage.Cause = err
		return damage
	}
	defer upper.Close()

	if lost := ledger.Lost(upper); len(lost) > 0 && ledger.Describes(upper) {
		damage.Cause = fmt.Errorf("it has lost %d of its deletions, so /%s would be back", len(lost), lost[0])
		return damage
	}
	if isEmptyDir(damage.Path) {
		damage.Cause = errors.New("it is empty, but it held changes")
		return damage
	}
	return nil
}

// recheckUpper is checkUpper for a caller whose record may be out of date.
func (s *Store) recheckUpper(id EnvID) *Damage {
	s.records.Lock()
	defer s.records.Unlock()

	env, err := s.readMetadata(id)
	if err != nil {
		return nil // It has been removed.
	}
	return s.checkUpper(env)
}

// mendUpper makes the lost deletions again, and accepts the loss of anything else.
func (s *Store) mendUpper(ctx context.Context, id EnvID) error {
	unlock, err := s.exclusive.Lock(ctx, changesKey(id))
	if err != nil {
		return err
	}
	defer unlock()
	s.records.Lock()
	defer s.records.Unlock()

	env, err := s.readMetadata(id)
	if err != nil || s.checkUpper(env) == nil {
		return err
	}
	if err := makeRoot(s.upperPath(id)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	upper, err := os.Open(s.upperPath(id))
	if err != nil {
		return err
	}
	defer upper.Close()

	if ledger, _ := s.readLedger(id); ledger.Describes(upper) {
		if err := ledger.Mend(upper); err != nil {
			return err
		}
	}
	s.sealUpper(id)
	return nil
}
