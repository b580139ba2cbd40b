package jobs

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
)

// Task is what a job's code works with.
type Task struct {
	Ctx     context.Context
	Session *store.Session
	job     *Job
}

// Unlisted returns a task for work that nobody asked for, which is on no bus and no desktop.
func Unlisted(ctx context.Context, session *store.Session) *Task {
	return &Task{Ctx: ctx, Session: session, job: &Job{}}
}

// Apart gives a part of the job a session of its own, so that its pins and scratch space end with it.
func (t *Task) Apart(part func(*Task) error) error {
	session, err := t.Session.Store().Begin()
	if err != nil {
		return err
	}
	defer session.Close()
	return part(&Task{Ctx: t.Ctx, Session: session, job: t.job})
}

// Spool keeps what produce writes in a temporary file.
func (t *Task) Spool(produce func(io.Writer) error) (*io.SectionReader, io.Closer, error) {
	file, err := t.Session.TempFile()
	if err != nil {
		return nil, nil, err
	}
	if err := produce(file); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	length, _ := file.Seek(0, io.SeekCurrent)
	return io.NewSectionReader(file, 0, length), file, nil
}
