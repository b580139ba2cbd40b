package main

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
)

// lab is a scratch folder with the servers that run in it. The first failure
// sticks, and turns all that follows into nothing.
type lab struct {
	dir string
	// address is free for the lab's server, since the network namespace is ours.
	address string
	// yields gives all that starts from now on a low priority.
	yields  bool
	servers []*exec.Cmd
	// counted are the servers whose memory is the tool's. nginx is not.
	counted []*exec.Cmd
	peak    int64
	// commandCPU is the processor time of the scripts that have ended.
	commandCPU time.Duration
	err        error
}

// portsTaken keeps apart the servers of labs that run at once.
var portsTaken atomic.Int32

func freeAddress() string { return fmt.Sprint("127.0.0.1:", 7700+portsTaken.Add(1)) }

// inLab runs a measurement in a lab of its own.
func inLab(measure func(*lab) error) error {
	dir, err := os.MkdirTemp(*scratch, "scratch-")
	if err != nil {
		return err
	}
	l := &lab{dir: dir, address: freeAddress()}
	defer l.close()
	return cmp.Or(measure(l), l.err)
}

func (l *lab) close() {
	for _, server := range l.servers {
		_ = server.Process.Signal(syscall.SIGTERM)
		_ = server.Wait()
	}
	rig.RemoveAll(l.dir)
}

func (l *lab) command(script string) *exec.Cmd {
	args := []string{"bash", "-euo", "pipefail", "-c", script}
	if l.yields {
		args = append([]string{"nice", "-n", "10"}, args...)
	}
	command := exec.Command(args[0], args[1:]...)
	command.Dir, command.Env = l.dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + l.dir, "LANG=C.UTF-8"}
	return command
}

// run runs a script and returns how long it took.
func (l *lab) run(format string, args ...any) time.Duration {
	if l.err != nil {
		return 0
	}
	command, began := l.command(fmt.Sprintf(format, args...)), time.Now()
	if out, err := command.CombinedOutput(); err != nil {
		l.err = fmt.Errorf("%s: %w\n%s", command, err, out)
		return 0
	}
	kilobytes := command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	l.peak = max(l.peak, int64(kilobytes)<<10) //nolint:unconvert // Narrower on 32-bit machines.
	l.commandCPU += command.ProcessState.UserTime() + command.ProcessState.SystemTime()
	return time.Since(began)
}

// cost is what some scripts took. Unlike the time on the clock, cpu hardly depends on what else the machine does.
type cost struct {
	wall, cpu time.Duration
	// last is the last script's part of wall.
	last time.Duration
}

// measure runs scripts in turn, once all is quiet. Their cost includes the work of the counted servers.
func (l *lab) measure(scripts ...string) (took cost) {
	l.settle()
	before := l.totalCPU()
	for _, script := range scripts {
		took.last = l.run("%s", script)
		took.wall += took.last
	}
	took.cpu = l.totalCPU() - before
	return took
}

func (l *lab) totalCPU() time.Duration {
	total := l.commandCPU
	for _, server := range l.counted {
		total += cpuTime(server)
	}
	return total
}

// settle waits until the servers have done what they do in the background, and
// syncs the disk. So no step pays for what the step before left undone.
func (l *lab) settle() {
	for before := time.Duration(0); l.totalCPU()-before > 10*time.Millisecond; time.Sleep(300 * time.Millisecond) {
		before = l.totalCPU()
	}
	l.run("sync -f .")
}

// cpuTime reads the process's own clock, which also counts the threads that have ended.
func cpuTime(process *exec.Cmd) time.Duration {
	if process.Process == nil {
		return 0
	}

	// This is how clock_getcpuclockid(3) names that clock.
	const schedulerClock = 2
	var used unix.Timespec
	if err := unix.ClockGettime(int32(^process.Process.Pid<<3|schedulerClock), &used); err != nil {
		return 0
	}
	return time.Duration(used.Nano())
}

// diskUse returns the blocks that the files below some paths take, each counted once.
func (l *lab) diskUse(paths string) int64 { return l.number("sync -f .; du -scB1 %s | tail -1", paths) }

// number returns the first number that a script prints.
func (l *lab) number(format string, args ...any) int64 {
	l.run("{ %s; } >number.out", fmt.Sprintf(format, args...))
	return numberAfter(filepath.Join(l.dir, "number.out"), "")
}

func (l *lab) write(name, content string) {
	if l.err == nil {
		l.err = os.WriteFile(filepath.Join(l.dir, name), []byte(content), 0o644)
	}
}

// serve starts a server and waits until it accepts connections.
func (l *lab) serve(network, address, script string) *exec.Cmd {
	server := l.command("exec " + script)
	if l.err == nil {
		l.err = server.Start()
	}
	if l.err != nil {
		return server
	}
	l.servers = append(l.servers, server)
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if conn, err := net.Dial(network, address); err == nil {
			_ = conn.Close()
			return server
		}
	}
	l.err = fmt.Errorf("%s did not start", script)
	return server
}

func (l *lab) startDaemon(store string) *exec.Cmd {
	socket := filepath.Join(l.dir, store, "daemon.sock")
	daemon := l.serve("unix", socket, "karapaced --no-bus --idle-timeout 0 --store "+store)
	l.counted = append(l.counted, daemon)
	return daemon
}

func (l *lab) url() string { return "http://" + l.address }

func (l *lab) startHub() *exec.Cmd {
	hub := l.serve("tcp", l.address, "karapace-hub serve --data hub --listen "+l.address)
	l.counted = append(l.counted, hub)
	return hub
}

// peakMemory is the most that any one command or counted server has held.
func (l *lab) peakMemory() int64 {
	for _, server := range l.counted {
		l.peak = max(l.peak, memory(server, "VmHWM"))
	}
	return l.peak
}

func memory(process *exec.Cmd, field string) int64 {
	if process.Process == nil {
		return 0
	}
	return numberAfter(fmt.Sprintf("/proc/%d/status", process.Process.Pid), field+":") << 10
}

func loopbackBytes() int64 { return numberAfter("/proc/net/dev", "lo:") }

func numberAfter(path, label string) int64 {
	text, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(text), label)
	n, _ := strconv.ParseInt(append(strings.Fields(rest), "")[0], 10, 64)
	return n
}
