package jobs_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func start(r *jobs.Runner, work func(*jobs.Task) error) (*jobs.Job, error) {
	return jobs.Start(r, jobs.Spec{Kind: "test"}, func(t *jobs.Task) (dbusapi.Outcome, error) {
		return dbusapi.Outcome{}, work(t)
	})
}

// endless starts a job that fails in a way of its own once it is interrupted.
func endless(t *testing.T, r *jobs.Runner) *jobs.Job {
	job, err := start(r, func(t *jobs.Task) error {
		<-t.Ctx.Done()
		return errors.New("broken pipe")
	})
	rig.Check(t, err)
	return job
}

func TestACancelOrAPanicEndsOnlyItsJob(t *testing.T) {
	m := daemontest.New(t)
	cancelled, bystander := endless(t, m.Jobs), endless(t, m.Jobs)

	cancelled.Cancel()
	daemontest.Refused(t, m.Wait(cancelled, nil), dbusapi.Cancelled, "cancelled")
	rig.Equal(t, cancelled.Status().State, dbusapi.JobCancelled)

	daemontest.Refused(t, m.Wait(start(m.Jobs, func(*jobs.Task) error { panic("a bug") })), dbusapi.Failed, "a bug")
	rig.Equal(t, bystander.Status().State, dbusapi.JobRunning)
}

func TestWorkThatWasDoneInSpiteOfACancelHasSucceeded(t *testing.T) {
	m := daemontest.New(t)
	job, err := start(m.Jobs, func(t *jobs.Task) error {
		<-t.Ctx.Done()
		return nil
	})
	rig.Check(t, err)
	job.Cancel()
	m.Must(job, nil)
}

func TestStoppingEndsEveryJobAndLeavesItsResultForTheNextDaemon(t *testing.T) {
	m := daemontest.New(t)
	job := endless(t, m.Jobs)
	m.Jobs.Stop()

	_, err := start(m.Jobs, func(*jobs.Task) error { return nil })
	daemontest.Refused(t, err, dbusapi.Busy, "stopping")
	recalled, err := jobs.NewRunner(m.Store).Job(job.Status().ID)
	daemontest.Refused(t, m.Wait(recalled, err), dbusapi.Cancelled, "karapaced is stopping")
}

func TestTheDaemonIsIdleOnlyWithoutJobsAndHolds(t *testing.T) {
	m := daemontest.New(t)
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	isIdle := func() bool { return m.Jobs.WaitIdle(impatient, 0) == nil }

	first, second := m.Jobs.Hold(), m.Jobs.Hold()
	first()
	first()
	rig.Equal(t, isIdle(), false)
	second()
	rig.Equal(t, isIdle(), true)

	job := endless(t, m.Jobs)
	rig.Equal(t, isIdle(), false)
	job.Cancel()
	rig.Check(t, m.Jobs.WaitIdle(t.Context(), 0))
}

func TestAFailureGetsItsNameAndKeepsItsNextStep(t *testing.T) {
	full := jobs.Classify(errors.Join(store.ErrInvalid, fmt.Errorf("write: %w", syscall.EDQUOT)))
	daemontest.Refused(t, full, dbusapi.NoSpace, "make room")

	long := jobs.Classify(store.Errorf(store.ErrBusy, "%s; try again", strings.Repeat("x", 1<<20)))
	daemontest.Refused(t, long, dbusapi.Busy, "; try again")
	rig.Equal(t, len(long.Message) < 20<<10, true)
}
