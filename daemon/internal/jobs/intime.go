package jobs

import (
	"context"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

// answerTime bounds a method that waits for a remote. Other D-Bus libraries give up after 25 seconds.
const answerTime = 18 * time.Second

// InTime gives up after answerTime, even on a mount that has hung and ignores ctx.
func InTime[R any](r *Runner, work func(context.Context) (R, error)) (R, error) {
	ctx, cancel := context.WithTimeout(r.ctx, answerTime)
	defer cancel()
	var answer, none R
	done := make(chan error, 1)
	panics.Go(func() {
		done <- panics.Catch(func() (err error) {
			answer, err = work(ctx)
			return err
		})
	})

	err := context.DeadlineExceeded
	select {
	case err = <-done:
		if ctx.Err() == nil || err == nil {
			return answer, err
		}
	case <-time.After(answerTime + time.Second):
	}
	if r.ctx.Err() != nil {
		return none, r.cancellation()
	}
	return none, dbusapi.TimedOut.With(
		"the remote did not answer within %v: %v; check it and the network, then try again", answerTime, err)
}
