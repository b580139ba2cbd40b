package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/owners"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/store/layertar"
)

// task is work for a helper, which can read and change the files of the user's subordinate ids. One field is set.
type task struct {
	// Reclaim is an environment's folder.
	Reclaim string
	// Remove is any file or folder.
	Remove string
	Read   *readTask
}

type taskResult struct {
	Failure string
	// Refused says that the failure was a layertar.ErrRefused.
	Refused  bool
	Captured layertar.Captured
	Size     int64
}

func helperMain(conn channel.Channel) {
	t, files, err := channel.Receive[task](conn)
	if err != nil {
		return
	}
	defer files.Close()

	var result taskResult
	switch {
	case t.Reclaim != "":
		err = owners.Recover(t.Reclaim)
	case t.Remove != "":
		err = os.RemoveAll(t.Remove)
	case t.Read != nil:
		result, err = t.Read.run(files)
	}

	if err != nil {
		result.Failure, result.Refused = err.Error(), errors.Is(err, layertar.ErrRefused)
	}
	_ = channel.Send(conn, result, nil) // Whoever asked may have gone.
}

// runTask has a helper with the user's range do a task.
func runTask(ctx context.Context, t task, files channel.Named) (taskResult, error) {
	helper, err := session.StartAsRoot(helperRole, 0)
	if err != nil {
		return taskResult{}, err
	}
	defer reap(helper.PID)
	defer helper.Conn.Close()
	if helper.SingleBecause != nil {
		return taskResult{}, fmt.Errorf("the environment has files of other users, but %w", helper.SingleBecause)
	}
	// Each task can be killed at any moment. The handle stays safe after the helper is reaped.
	process, err := os.FindProcess(helper.PID)
	if err != nil {
		return taskResult{}, err
	}
	defer process.Release() //nolint:errcheck // It cannot fail on Linux.
	defer context.AfterFunc(ctx, func() { _ = process.Kill() })()

	// A failure to send shows as the helper's early end.
	_ = channel.Send(helper.Conn, t, files)
	result, _, err := channel.Receive[taskResult](helper.Conn)
	switch {
	case ctx.Err() != nil:
		return result, ctx.Err()
	case err != nil:
		return result, fmt.Errorf("the helper for the files of other users ended early: %w", err)
	case result.Refused:
		return result, refusal(result.Failure)
	case result.Failure != "":
		return result, errors.New(result.Failure)
	}

	return result, nil
}

// NeedsReclaim reports whether an environment's folder has a session, or the remains of one that was killed.
func NeedsReclaim(dir string) bool { return session.WasKilled(dir) || owners.AreReal(dir) }

// Reclaim cleans up after a session that was killed, so that every file in the
// environment's folder is the user's own again. It leaves a live session alone.
func Reclaim(ctx context.Context, dir string) error {
	if !NeedsReclaim(dir) {
		return nil
	}

	folder, err := session.OpenFolder(dir)
	if err != nil {
		return err
	}
	defer folder.Close()

	if err := folder.CloseGate(ctx); err != nil {
		return err
	}
	members, err := folder.Claim(ctx)
	if members == nil {
		return err
	}
	defer members.Close()

	if owners.AreReal(dir) {
		// The helper has the claim too, in case this process dies first.
		_, err = runTask(ctx, task{Reclaim: dir}, channel.Named{session.Members: members})
	}

	return err
}

// RemoveAll removes a tree that may have files of the user's subordinate ids.
func RemoveAll(ctx context.Context, path string) error {
	_, err := runTask(ctx, task{Remove: path}, nil)
	return err
}
