package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/session"
)

// DefaultGrace is how long a process has between TERM and KILL.
const DefaultGrace = session.DefaultGrace

// Process is one that runs in a session.
type Process = session.Process

// answerWait is how long a keeper may take over what it can do at once.
const answerWait = 10 * time.Second

// Processes lists what runs in the session of an environment's folder.
func Processes(dir string) ([]Process, error) {
	folder, err := session.OpenFolder(dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()

	conn, err := folder.Dial()
	if err != nil {
		if _, found := folder.OldCommand(); found {
			return []Process{{User: "root", Command: []string{"(commands that Karapace 0.1.0 started)"}}}, nil
		}
		return nil, nil
	}
	defer conn.Close()

	_ = conn.SetDeadline(time.Now().Add(answerWait))
	reply, _, err := session.Ask(conn, session.Request{List: true}, nil)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, errors.New("the environment's session does not answer; `karapacectl stop` ends it")
	}

	return reply.Processes, nil // After any other failure the session has just ended.
}

// Stopped counts the processes that Stop found, and those of them that it had to kill.
type Stopped struct{ Found, Killed int }

// Stop ends the session of an environment's folder: TERM, then up to grace, then KILL.
// If ctx ends first, the session still does.
func Stop(ctx context.Context, dir string, grace time.Duration) (Stopped, error) {
	folder, err := session.OpenFolder(dir)
	if err != nil {
		return Stopped{}, err
	}
	defer folder.Close()

	// A session that is starting has the gate until it can be reached.
	if err := folder.CloseGate(ctx); err != nil {
		return Stopped{}, err
	}
	conn, err := folder.Dial()
	folder.OpenGate()
	if err != nil {
		return stopOldCommands(ctx, folder, grace)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	_ = conn.SetDeadline(time.Now().Add(grace + 3*answerWait))
	reply, _, err := session.Ask(conn, session.Request{Stop: &session.Stop{Grace: grace}}, nil)
	if pid, alive := folder.Keeper(); alive && errors.Is(err, os.ErrDeadlineExceeded) {
		return Stopped{Found: 1, Killed: 1}, unix.Kill(pid, unix.SIGKILL)
	}

	return Stopped{reply.Stopped, reply.Killed}, ctx.Err()
}

// stopOldCommands ends those of release 0.1.0, each of which has a supervisor and a PID namespace of its own.
func stopOldCommands(ctx context.Context, folder session.Folder, grace time.Duration) (stopped Stopped, err error) {
	for {
		supervisor, found := folder.OldCommand()
		if !found {
			return stopped, nil
		}
		if supervisor <= 0 {
			return stopped, errors.New("a command runs in this environment from another container; end it there")
		}

		// The supervisor and its child, bubblewrap, take no TERM, and end by themselves after the command.
		for _, pid := range descendants(supervisor) {
			_ = unix.Kill(pid, unix.SIGTERM)
		}
		stopped.Found++

		for deadline := time.Now().Add(grace); ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if now, found := folder.OldCommand(); !found || now != supervisor {
				break
			}
			if time.Now().After(deadline) {
				for _, pid := range descendants(supervisor) {
					_ = unix.Kill(pid, unix.SIGKILL)
				}
				stopped.Killed = stopped.Found
			}
		}
		if err := ctx.Err(); err != nil {
			return stopped, err
		}
	}
}

func descendants(ancestor int) (found []int) {
	children := map[int][]int{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		var pid, parent int
		var state string
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		afterName := string(stat[bytes.LastIndexByte(stat, ')')+1:])
		if _, err := fmt.Sscan(entry.Name()+afterName, &pid, &state, &parent); err == nil {
			children[parent] = append(children[parent], pid)
		}
	}

	found = children[ancestor]
	for i := 0; i < len(found) && len(found) <= len(entries); i++ {
		found = append(found, children[found[i]]...)
	}

	return found
}
