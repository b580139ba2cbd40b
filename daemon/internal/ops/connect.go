package ops

import (
	"context"
	"math"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/transfer"
)

// answerTime bounds a method that waits for a remote. Other D-Bus libraries give up after 25 seconds.
const answerTime = 18 * time.Second

// connector opens a connection to a remote that has been looked up.
type connector func(context.Context) (*transfer.Client, error)

func (d *Daemon) connector(opts dbusapi.RemoteOptions) (connector, error) {
	target, err := d.remotes.Find(opts)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (*transfer.Client, error) {
		return transfer.Connect(ctx, target.Dialer(), limits(opts))
	}, nil
}

func limits(opts dbusapi.RemoteOptions) transfer.Limits {
	return transfer.Limits{
		BytesPerSecond: int64(min(opts.LimitRate, math.MaxInt64)),
		StallTimeout:   time.Duration(min(opts.StallTimeout, math.MaxInt32)) * time.Millisecond,
	}
}

// ask does something short with a remote, within answerTime.
func ask[R any](d *Daemon, opts dbusapi.RemoteOptions, question func(context.Context, *transfer.Client) (R, error)) (answer R, err error) {
	connect, err := d.connector(opts)
	if err != nil {
		return answer, err
	}
	return inTime(d, func(ctx context.Context) (answer R, err error) {
		client, err := connect(ctx)
		if err != nil {
			return answer, err
		}
		defer client.Close()
		return question(ctx, client)
	})
}

// inTime gives up after answerTime, even on a mount that has hung and ignores ctx.
func inTime[R any](d *Daemon, work func(context.Context) (R, error)) (R, error) {
	ctx, cancel := context.WithTimeout(d.ctx, answerTime)
	defer cancel()
	var answer, none R
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = guarded(func() (R, error) { return work(ctx) })
		done <- err
	}()
	err := context.DeadlineExceeded
	select {
	case err = <-done:
		if ctx.Err() == nil || err == nil {
			return answer, err
		}
	case <-time.After(answerTime + time.Second):
	}
	if d.ctx.Err() != nil {
		return none, d.cancellation()
	}
	return none, dbusapi.TimedOut.With("the remote did not answer within %v: %v; check it and the network, then try again", answerTime, err)
}
