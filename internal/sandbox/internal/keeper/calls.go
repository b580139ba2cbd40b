package keeper

import (
	"errors"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/confine"
)

// LetsChown is true for the session's own files, unless Chown may have to put root for the person.
func (v *view) LetsChown(call confine.Chown, device uint64) bool {
	namesPerson := v.person != nil && (call.UID == int(v.person.UID) || call.GID == int(v.person.GID))
	return !namesPerson && slices.Contains(v.keeper.stage.devices, device)
}

// Chown keeps the files that the host shares the user's own: they could not delete one
// that root inside had given away, as tar does with all that it unpacks.
func (v *view) Chown(call confine.Chown, file *os.File) confine.Verdict {
	caller := process{pid: call.PID}
	if !caller.isCapable(unix.CAP_CHOWN) {
		return confine.Verdict{}
	}
	if !v.keeper.stage.owns(file) {
		return confine.Verdict{Handled: true}
	}

	if v.person == nil || namespaceAt(caller.path("ns/user")) != v.compartment.rootID {
		return confine.Verdict{}
	}

	// Under sudo the person's files are root's, so `sudo chown $USER` must mean that owner.
	uid, gid := call.UID, call.GID
	if uid == int(v.person.UID) {
		uid = 0
	}
	if gid == int(v.person.GID) {
		gid = 0
	}
	if uid == call.UID && gid == call.GID {
		return confine.Verdict{}
	}

	errno, _ := errors.AsType[unix.Errno](unix.Fchownat(int(file.Fd()), "", uid, gid, unix.AT_EMPTY_PATH))

	return confine.Verdict{Handled: true, Errno: errno}
}

// KillGroup keeps a signal from the host's members of the group, such as the script that called `run`.
func (v *view) KillGroup(thread int, signal unix.Signal) confine.Verdict {
	caller, _ := readProcess(thread)
	// An editor suspends itself so, and the user's shell notices only if the client stops too.
	if caller.group != 0 || signal == 0 || signal == unix.SIGTSTP {
		return confine.Verdict{}
	}

	pid, _ := strconv.Atoi(caller.status("Tgid"))
	uid, maySignalAll := caller.status("Uid"), caller.isCapable(unix.CAP_KILL)
	for _, p := range v.keeper.census(v.holds) {
		if p.group == 0 && p.pid != pid && (maySignalAll || p.status("Uid") == uid) {
			_ = unix.Kill(p.pid, signal)
		}
	}

	signalCaller := func() {
		if pid > 0 {
			_ = unix.Kill(pid, signal)
		}
	}
	if !confine.CallsSurviveSignals() {
		// It would start the call again, for ever.
		return confine.Verdict{Handled: true, Then: signalCaller}
	}
	signalCaller()

	return confine.Verdict{Handled: true}
}
