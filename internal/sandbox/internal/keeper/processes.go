package keeper

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// process is one that is alive in the session. A parent or group outside it is 0.
type process struct {
	pid, parent, group int
	hasTerminal        bool
}

// selection picks processes.
type selection func(process) bool

func everything(process) bool { return true }

func (p process) path(name string) string { return fmt.Sprintf("/proc/%d/%s", p.pid, name) }

func readProcess(pid int) (p process, alive bool) {
	p.pid = pid
	stat, _ := os.ReadFile(p.path("stat"))
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	// A first thread that has ended shows as a zombie while the others run.
	if len(fields) < 18 || (fields[0] == "Z" || fields[0] == "X") && fields[17] == "1" {
		return p, false
	}

	p.parent, _ = strconv.Atoi(fields[1])
	p.group, _ = strconv.Atoi(fields[2])
	p.hasTerminal = fields[4] != "0"

	return p, true
}

// status returns the first value of a line of /proc/PID/status.
func (p process) status(name string) string {
	text, _ := os.ReadFile(p.path("status"))
	_, rest, _ := strings.Cut(string(text), "\n"+name+":\t")
	if end := strings.IndexAny(rest, "\t\n"); end >= 0 {
		return rest[:end]
	}

	return ""
}

// hasBit tests one of the masks in /proc/PID/status.
func (p process) hasBit(name string, bit int) bool {
	mask, _ := strconv.ParseUint(p.status(name), 16, 64)
	return mask>>bit&1 == 1
}

// isCapable tests one of the first 32 capabilities, which count in the process's own user namespace.
func (p process) isCapable(capability int) bool {
	var sets [2]unix.CapUserData
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: int32(p.pid)}

	return unix.Capget(&header, &sets[0]) == nil && sets[0].Effective>>capability&1 == 1
}

// maxListings bounds a census beside a command that forks faster than it can be read.
const maxListings = 100

// census lists processes by id. A service forks and exits as it starts, and
// could slip between a listing and its reading. So it lists until no id is new.
func (k *keeper) census(wanted selection) (found []process) {
	seen := map[int]bool{1: true}
	for server := range k.stage.fuseServers {
		seen[server] = true
	}
	for range maxListings {
		known := len(seen)
		entries, _ := os.ReadDir("/proc")
		for _, entry := range entries {
			pid, err := strconv.Atoi(entry.Name())
			if err != nil || seen[pid] {
				continue
			}

			seen[pid] = true
			if p, alive := readProcess(pid); alive && wanted(p) {
				found = append(found, p)
			}
		}

		if len(seen) == known {
			break
		}
	}
	slices.SortFunc(found, func(a, b process) int { return a.pid - b.pid })

	return found
}

// await returns when the process has ended, or at a deadline unless that is zero.
func (p process) await(deadline time.Time) {
	fd, err := unix.PidfdOpen(p.pid, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)

	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		timeout := -1
		if !deadline.IsZero() {
			timeout = int(min(max(time.Until(deadline).Milliseconds()+1, 0), time.Hour.Milliseconds()))
		}
		_, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, timeout)
	}
}

// signal wakes a stopped process too, which could not act on it otherwise.
func (p process) signal(s unix.Signal) {
	_ = unix.Kill(p.pid, s)
	_ = unix.Kill(p.pid, unix.SIGCONT)
}

func (p process) hangUp() { p.signal(unix.SIGHUP) }

// terminate sends TERM, waits, and kills the rest. What a process starts in order to shut down gets no TERM.
func (k *keeper) terminate(wanted selection, grace time.Duration) (found, killed int) {
	left := k.census(wanted)
	found = len(left)
	for _, p := range left {
		if p.hasTerminal && p.hasBit("SigIgn", int(unix.SIGTERM)-1) {
			p.hangUp() // An interactive shell ignores TERM, and saves its history on HUP.
		} else {
			p.signal(unix.SIGTERM)
		}
	}

	for deadline := time.Now().Add(grace); len(left) > 0 && time.Now().Before(deadline); left = k.census(wanted) {
		left[0].await(deadline)
	}

	for killed = len(left); len(left) > 0; left = k.census(wanted) {
		for _, p := range left {
			p.signal(unix.SIGKILL)
		}
		left[0].await(time.Time{})
	}

	return found, killed
}

// The limits on a listing, which must fit in a reply on the bus.
const (
	maxListed      = 1000
	maxCommandSize = 1024
)

func (k *keeper) list() (listed []session.Process) {
	k.mu.Lock()
	compartments := slices.Collect(maps.Values(k.compartments))
	k.mu.Unlock()

	passwd := k.stage.read("etc/passwd")
	running := k.census(everything)
	for _, p := range running[:min(len(running), maxListed)] {
		line, _ := os.ReadFile(p.path("cmdline"))
		command := strings.TrimRight(string(line[:min(len(line), maxCommandSize)]), "\x00 ")
		user, _ := accounts.Find(passwd, "", p.status("Uid"))
		entry := session.Process{PID: p.pid, User: user.Name, Command: strings.Split(command, "\x00")}

		for _, c := range compartments {
			entry.Stays = entry.Stays || c.rootID != 0 && c.holds(p)
			if user.UID == 0 && namespaceAt(p.path("ns/user")) == c.id {
				entry.User = c.userName
			}
		}
		listed = append(listed, entry)
	}

	return listed
}
