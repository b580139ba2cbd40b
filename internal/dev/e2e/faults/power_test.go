package faults_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// A kill leaves the page cache, and a power cut does not. So this test replays the
// daemon's system calls, keeps track of what a power cut would lose at each, and
// checks that nothing on disk ever relies on it.

// traceEverything runs each operation that writes, and returns the trace.
// In that, the store's path is STORE, and the rest of the user's home is STORE/home.
func traceEverything(t *testing.T, straceFlags ...string) []string {
	author, m := rig.NewMachine(t), rig.NewBareMachine(t)
	usb := author.Path("usb")
	for n := range 2 {
		author.Ctl("import", tree(t, 0, n), "dev")
		author.Ctl("push", "dev", "--tag", fmt.Sprint("dev@", n), "--remote", usb)
	}
	makeKey(t, m)
	m.StartBus()
	args := append([]string{
		"-f", "-y", "-s", "200", "-o", "trace", "--seccomp-bpf",
		"-e", "trace=write,fsync,fdatasync,syncfs,rename,renameat,renameat2,unlink,unlinkat,mkdirat,symlinkat,linkat",
	}, straceFlags...)
	daemon := rig.Start(t, m.Command(rig.Require(t, "strace"), append(args, "karapaced", "--idle-timeout", "300ms")...))
	var client *dbusapi.Client
	rig.Eventually(t, "the daemon", func() bool {
		client, _ = dbusapi.Dial(t.Context(), m.Bus, false)
		return client != nil || daemon.Exited()
	})
	if client == nil {
		rig.Unavailable(t, "strace cannot trace here: "+daemon.Output())
	}
	for n := range 2 {
		m.Ctl("import", tree(t, 1, n), "mine")
		m.Ctl("pull", fmt.Sprint("dev@", n), "--remote", usb)
	}
	m.Ctl("push", "mine", "--remote", m.Store+"/remote")
	upper := m.Store + "/env/" + string(rig.JSON[dbusapi.Details](m, "inspect", "dev").EnvID) + "/upper"
	rig.WriteFiles(t, upper, map[string]string{"work": "1"})
	snapshot := rig.JSON[dbusapi.CommitResult](m, "commit", "dev").Snapshot
	rig.WriteFiles(t, upper, map[string]string{"work": "2"})
	// A plain method's answer is not easy to spot in the trace, so a job follows each.
	for _, args := range [][]string{
		{"restore", "dev", string(snapshot)}, {"commit", "dev", "--as", "derived"},
		{"update", "dev", "--from", "dev@0"}, {"rollback", "dev"}, {"update", "derived", "--from", "dev@0"},
		{"rename", "mine", "other"}, {"gc", "-n"}, {"rm", "other"}, {"gc", "-n"}, {"gc"},
		{"remote", "add", "team", m.Store + "/remote"}, {"remote", "trust", "team", "lead.pub"}, {"gc", "-n"},
		{"push", "dev", "--tag", "signed", "--remote", "team", "--sign", "lead"},
		{"launcher", "add", "dev"}, {"gc", "-n"}, {"launcher", "remove", "dev"}, {"gc", "-n"},
		{"compact"}, {"update", "dev", "--from", "dev@0", "--remote", usb}, {"gc"}, {"compact", "--undo"},
	} {
		m.Ctl(args...)
	}
	rig.Check(t, client.Close())
	daemon.Wait()
	trace, err := os.ReadFile(m.Path("trace"))
	rig.Check(t, err)
	return joinCalls(strings.NewReplacer(m.Store, "STORE", m.Home, "STORE/home").Replace(string(trace)))
}

// joinCalls puts each call on one line, in the order of completion. A report of
// success counts from its start, since the client may act on it before it completes.
func joinCalls(trace string) (calls []string) {
	begun := map[string]string{}
	for line := range strings.Lines(trace) {
		thread, call, _ := strings.Cut(strings.TrimSpace(line), " ")
		call = strings.TrimSpace(call)
		if start, unfinished := strings.CutSuffix(call, " <unfinished ...>"); strings.Contains(start, "JobFinished") {
			calls, begun[thread] = append(calls, start), ""
		} else if unfinished {
			begun[thread] = start
		} else if _, end, resumed := strings.Cut(call, " resumed>"); resumed {
			calls = append(calls, begun[thread]+end)
		} else {
			calls = append(calls, call)
		}
	}
	return calls
}

// menu is where launchers go.
const menu = "home/.local/share/applications"

var (
	// A descriptor's path, perhaps with a name relative to it, or a path alone.
	pathArgument = regexp.MustCompile(`\d+<(STORE[^>]*)>(?:, "([^"]*)")?|"(STORE[^"]*)"`)
	noEffect     = regexp.MustCompile(`\) += (-1 .*|0 \(INJECTED\))$`)
	// The folders whose entries must last. A removal from the others is a clean-up that may be repeated.
	lasting = regexp.MustCompile(`^STORE/(store/(objects|layers|metadata|wal)|images|env|env/\w{64}|history/names|` +
		`remote|remote/blobs/\w+|remotes|home/\.config/karapace|` + menu + `)$`)
	// needs says which folders must be synced before a change to another.
	needs = map[string][]string{
		"add store/layers":          {"store/objects"},
		"add store/metadata":        {"store/objects", "store/layers", "store/wal", "history/names"},
		"remove store/metadata":     {"store/wal"},
		"remove store/wal":          {"store/metadata", "env"},
		"remove store/layers":       {"store/metadata"},
		"remove store/objects":      {"store/metadata", "store/layers"},
		"add remote/blobs/Layer":    {"remote/blobs/Object"},
		"add remote/blobs/Metadata": {"remote/blobs/Object", "remote/blobs/Layer"},
		"add remote":                {"remote/blobs/Metadata"},
		// The record of launchers, in the store's root, knows a file for as long as that may exist.
		"add " + menu: {"."},
		"add STORE":   {menu},
	}
)

// disk is what a power cut would lose.
type disk struct {
	unsynced map[string]bool // files with data, and folders with entries
	faults   []string
}

func checkOrder(calls []string) []string {
	d := disk{unsynced: map[string]bool{}}
	for _, call := range calls {
		name, arguments, _ := strings.Cut(call, "(")
		if noEffect.MatchString(call) {
			continue
		}
		var paths []string
		for _, match := range pathArgument.FindAllStringSubmatch(arguments, -1) {
			if name == "write" {
				match[2] = ""
			}
			paths = append(paths, filepath.Join(match[1], match[2], match[3]))
		}
		if len(paths) > 0 {
			d.apply(name, paths)
		} else if strings.Contains(call, "JobFinished") {
			for path := range d.unsynced {
				if lasting.MatchString(path) {
					d.faults = append(d.faults, "a job ended before "+path+" was synced")
				}
			}
		}
	}
	return d.faults
}

func (d *disk) apply(call string, paths []string) {
	first, last := paths[0], paths[len(paths)-1]
	if last == "STORE/remote/.locked" {
		return // A lock need not outlast its holder.
	}

	switch call {
	case "write":
		d.unsynced[first] = true
	case "fsync", "fdatasync":
		delete(d.unsynced, first)
	case "syncfs":
		clear(d.unsynced)
	case "mkdirat", "symlinkat", "linkat":
		d.unsynced[filepath.Dir(last)] = true
	case "unlink", "unlinkat":
		if dir := filepath.Dir(first); strings.HasPrefix(dir, "STORE/store/") || dir == "STORE/env" || dir == "STORE/"+menu {
			d.change("remove", dir)
		}
		delete(d.unsynced, first)
	default:
		for path := range d.unsynced {
			if lasting.MatchString(filepath.Dir(last)) && (path == first || strings.HasPrefix(path, first+"/")) {
				d.faults = append(d.faults, last+" appeared before "+path+" was synced")
			}
		}
		d.change("add", filepath.Dir(last))
	}
}

func (d *disk) change(kind, dir string) {
	for _, needed := range needs[kind+" "+strings.TrimPrefix(dir, "STORE/")] {
		if d.unsynced[filepath.Join("STORE", needed)] {
			d.faults = append(d.faults, fmt.Sprintf("%s in %s came before %s was synced", kind, dir, needed))
		}
	}
	d.unsynced[dir] = true
}

func TestWritesAreOrderedForAPowerCut(t *testing.T) {
	t.Parallel()
	calls := traceEverything(t)
	if faults := checkOrder(calls); len(faults) > 0 {
		t.Fatal(strings.Join(faults, "\n"))
	}
	// Each kind of sync is needed: without it, the same trace fails.
	for _, sync := range []string{
		`^fsync.*staging/\.tmp`, `^fsync.*partial/`, `^fsync.*remote/\.tmp/`, `^syncfs.*tree-`, `^syncfs.*restore-`,
		`^fsync.*/objects>`, `^fsync.*/layers>`, `^fsync.*/metadata>`, `^fsync.*/wal>`, `^fsync.*/images>`, `^fsync.*/env>`, `^fsync.*/env/\w+>`,
		`^fsync.*/Object>`, `^fsync.*/Layer>`, `^fsync.*/Metadata>`, `^fsync.*/remote>`,
		`^fsync.*/history/names>`, `^syncfs.*staging/[^/]*/upper>`,
		`^fsync.*/remotes>`, `^fsync.*/\.config/karapace>`, `^fsync.*/applications>`, `^fsync.*karapace-draft>`,
	} {
		if len(checkOrder(slices.DeleteFunc(slices.Clone(calls), regexp.MustCompile(sync).MatchString))) == 0 {
			t.Errorf("the check passes without the calls that match %s", sync)
		}
	}
}

// Here the daemon really does not sync its trees: strace answers for the kernel.
func TestTheOrderCheckFailsWhenASyncIsRemoved(t *testing.T) {
	t.Parallel()
	faults := checkOrder(traceEverything(t, "-e", "inject=syncfs:retval=0"))
	if !slices.ContainsFunc(faults, regexp.MustCompile(`^STORE/images/\w+ appeared before`).MatchString) {
		t.Fatalf("the faults are %q", faults)
	}
}
