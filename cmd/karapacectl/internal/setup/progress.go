package setup

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/internal/devcontainer"
)

// progressFile is in the environment's folder, so a new version starts without it, as a rebuilt container does.
const progressFile = "set-up.json"

// progress counts the steps that have run.
type progress struct {
	// Created counts those that run once for one plan, and one folder of changes.
	For     string `json:"for"`
	Created int    `json:"created"`
	// Started counts those that run once in each session.
	Session string `json:"session"`
	Started int    `json:"started"`
}

// Place is where a plan is carried out.
type Place struct {
	// Dir is the environment's folder.
	Dir string
	// Session identifies its running session.
	Session string
	// Run runs one step there, by its position in the plan.
	Run func(step int) error
}

// Carry runs the steps that are due, and stops at a failure. created reports whether any ran that runs only once.
func (p Plan) Carry(ctx context.Context, at Place) (created bool, err error) {
	path := filepath.Join(at.Dir, progressFile)
	lock := flock.New(path + ".lock")
	defer lock.Close()
	if free, _ := lock.TryLock(); !free {
		ui.Note("waiting for another `enter` that is setting %s up", p.Name)
		if _, err := lock.TryLockContext(ctx, 50*time.Millisecond); err != nil {
			return false, err
		}
	}

	done := readRecord[progress](path)
	if now := p.digest() + changesIdentity(at.Dir); done.For != now {
		done = progress{For: now}
	}
	if done.Session != at.Session {
		done.Session, done.Started = at.Session, 0
	}

	// The steps are in the order of their stages, so a position tells what has run.
	for i, step := range p.Steps {
		counter := &done.Created
		switch step.Stage {
		case devcontainer.PostStart:
			counter = &done.Started
		case devcontainer.PostAttach:
			counter = nil
			_ = lock.Close() // One of these may run for as long as its terminal is open.
		}
		if counter != nil && i < *counter {
			continue
		}

		if err := at.Run(i); err != nil {
			return created, err
		}
		if counter != nil {
			*counter, created = i+1, created || counter == &done.Created
			if err := writeRecord(path, done); err != nil {
				ui.Note("%s may run again, because that it has run cannot be recorded: %v", step, err)
			}
		}
	}
	return created, nil
}

// changesIdentity differs once a restore has replaced the changes, and with them what the set-up made.
func changesIdentity(dir string) string {
	var stat unix.Statx_t
	_ = unix.Statx(unix.AT_FDCWD, dir+"/upper", 0, unix.STATX_INO|unix.STATX_BTIME, &stat) // Zero will do.
	return fmt.Sprint(" ", stat.Ino, stat.Btime.Sec, stat.Btime.Nsec)
}
